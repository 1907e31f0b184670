// Reads XML as a series of elements. No DTD is read, so only XML's own five entities and numbered ones are expanded.
import { LineError } from './lines.js';

/** Far deeper than any real document. The parser searches all open elements for each stray closing tag. */
const MAX_DEPTH = 100;

/** Names are in lower case, without the prefix of their namespace. */
export interface XmlElement {
  readonly name: string;
  readonly line: number;
  readonly attributes: Readonly<Record<string, string | undefined>>;
  /** The text in each of its children, by name. */
  readonly fields: Map<string, string>;
}

/** Visits each element where it is closed. Faults of form are passed over, since people edit these files by hand. */
export async function eachElement(xml: string, visit: (element: XmlElement) => void): Promise<void> {
  const { default: sax } = await import('sax');
  const options = { lowercase: true, noscript: true, strictEntities: true };
  const parser = sax.parser(false, options);
  const open: (XmlElement & { text: string })[] = [];
  parser.onopentag = (tag) => {
    const line = parser.line + 1;
    const attributes = Object.fromEntries(Object.entries(tag.attributes).map(([key, value]) => [local(key), value]));
    if (open.push({ name: local(tag.name), line, attributes, fields: new Map(), text: '' }) > MAX_DEPTH)
      throw new LineError(line, `the XML is nested over ${MAX_DEPTH} deep`);
  };
  parser.ontext = parser.oncdata = (text) => {
    const element = open.at(-1);
    if (element) element.text += text;
  };
  parser.onclosetag = () => {
    const [element] = open.splice(-1);
    open.at(-1)?.fields.set(element.name, element.text.trim());
    visit(element);
  };
  parser.write(xml);
}

function local(name: string): string {
  return name.slice(name.indexOf(':') + 1);
}
