// Recognises which field a column holds, from the usual headings or from --columns.
import { type ChosenColumns, parseColumns, plainHeading } from '../../../base/text/table-columns.js';

/** Each is tried on a heading in lower case, with letters only. */
const HEADINGS = {
  mac: /^((hw|hardware|ethernet|physical)(addr(ess?e?)?)?|(pri|primary|host|lan|adress?e)?mac(addr(ess?e?s?)?|adresse|s|id)?|clientid|uniqueid)$/,
  disk: /^(user|username|disk|export|(host|computer|machine|pc|client|device|workstation|rechner)(name)?|(dns|dnshost|netbios|system|asset|reservation)?name|fqdn|nom|nombre|nome|naam)$/,
  group: /^group$/,
  image: /^image$/,
  volatile: /^volatile$/,
};

export type Field = keyof typeof HEADINGS;

export type ColumnChoice = ChosenColumns<Field>;

export function isHeadingOf(field: Field, heading: string): boolean {
  // An inventory has all sorts, such as "Wired MAC" and "MAC (Wi-Fi)".
  if (field === 'mac' && /(?<!\p{L})mac(?!\p{L})/iu.test(heading)) return true;
  return HEADINGS[field].test(plainHeading(heading).replace(/\d/g, ''));
}

export function parseColumnChoice(text: string): ColumnChoice {
  return parseColumns(text, Object.keys(HEADINGS) as Field[], {
    required: ['mac', 'disk'],
    repeatable: ['mac'],
    aliases: { user: 'disk' },
  });
}
