import { expect, test } from 'vitest';
import { eachElement } from '../../../src/base/text/xml.js';

async function elementsIn(xml) {
  const found = [];
  await eachElement(xml, ({ name, line, attributes, fields }) => found.push([name, line, attributes, [...fields]]));
  return found;
}

test('elements come with their lines, and without comments or prefixes', async () => {
  const xml = '<a:List>\n<!-- <Old/> -->\n<Name a:Id="1>&#x32;"> R&amp;D & <![CDATA[<b>]]></Name></a:List>';
  expect(await elementsIn(xml)).toEqual([
    ['name', 3, { id: '1>2' }, []],
    ['list', 1, {}, [['name', 'R&D & <b>']]],
  ]);
});

test('no entity from a DTD is expanded', async () => {
  const xml = '<!DOCTYPE a [<!ENTITY in "text"><!ENTITY out SYSTEM "other.xml">]><a id="&in;"><b>&in;&out;</b></a>';
  expect((await elementsIn(xml))[1]).toEqual(['a', 1, { id: '&in;' }, [['b', '&in;&out;']]]);
});

test('endless nesting is refused with its line', async () => {
  await expect(elementsIn('<a>\n'.repeat(200))).rejects.toMatchObject({ line: 101 });
});
