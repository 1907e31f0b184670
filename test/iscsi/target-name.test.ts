import { expect, test } from 'vitest';
import { parseTargetName, targetNameOf } from '../../src/iscsi/target-name.js';
import { PREFIX } from '../support/iscsi/initiator.js';

test.for([
  ['pc1', 'pc1'],
  ['PC1', '3.pc1'],
  ['Pc1', '1.pc1'],
  ['a-b.c', 'a-b.c'],
  ['a_b-c', '2.a-b-c'],
  ['Z'.repeat(64), `${2n ** 64n - 1n}.${'z'.repeat(64)}`],
])('the target of %s is a legal name that leads back to it', ([user, written]) => {
  expect(targetNameOf(user)).toBe(`${PREFIX}:${written}`);
  expect(parseTargetName(`${PREFIX}:${written}:9f:resume`)).toEqual({ user, exportName: `${user}/9f/resume` });
});

test.for([
  ['iqn.2001-04.com.example:pc1', 'is not iqn'],
  [PREFIX, 'is not iqn'],
  [`${PREFIX}:pc1/boot`, 'is not iqn'],
  [`${PREFIX}:pc1:boot:again`, 'is not iqn'],
  [`${PREFIX}:PC1`, `That of a disk named PC1 is ${PREFIX}:3.pc1`],
  [`${PREFIX}:4.pc1`, 'There is no target'],
  [`${PREFIX}:03.pc1`, 'There is no target'],
  [`${PREFIX}:pc1:`, 'The token'],
  [`${PREFIX}:pc1:Boot`, 'The token'],
  [`${PREFIX}:pc1:a/resume`, 'The token'],
])('%s is refused', ([name, cause]) => expect(() => parseTargetName(name)).toThrow(cause));
