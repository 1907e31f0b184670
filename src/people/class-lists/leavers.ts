// Reads the columns in which a school's system says that someone has left: a status, a yes or no, or a leaving date.
import { GlassdiskError } from '../../base/errors.js';
import { quote } from '../../base/names.js';
import { type Column, label } from '../../base/text/table-columns.js';
import { bare, NO_VALUE } from './headings.js';

const either = (words: string): RegExp => new RegExp(`^(?:${words})$`);

/** Each serves as a status, and as the heading of a yes or no. */
const PRESENT =
  'active|enabled|current|(pre)?(enroll?ed|registered|admitted)|onroll|aktiv(iert)?|aufnahme|acti(f|vo|va|ef)|attivo|inscrite?';
const GONE =
  'inactive|disabled|deactivated|suspended|archived|(tobe)?deleted|expired|left|leaver|former|offroll|exited|withdrawn|graduated?|alumn(i|us)|transferredout|blocked|' +
  'inaktiv|deaktiviert|gesperrt|geloscht|ausgetreten|ausgeschieden|abgemeldet|entlassen|abgang(er)?|abschluss|ehemalige?r?|inacti(f|vo|va|ef)|sortie?|radiee?|baja|uitgeschreven';
const WHOSE = '(?:is|has|user|account|student|pupil|schuler)*';

const HEADINGS = {
  present: either(`${WHOSE}(${PRESENT})(user|flag)?`),
  gone: either(`${WHOSE}(${GONE})(user|flag)?`),
  status: either(`(new)?${WHOSE}(enroll?(ment)?|roll|onroll)?(status|statut|estado|stato)|useraccountcontrol`),
  date: either(
    `${WHOSE}((exit|leaving|leave|left|end|withdrawal|withdrawn?|expiry|expiration)date|date(of)?(leaving|left|exit|withdrawal|withdrawn)|dol|lefton|` +
      '(austritts?|entlass(ungs)?|abgangs|abmelde)(datum|am)?|(datede)?sortie|fecha(de)?baja|(uitschrijf|vertrek|eind)datum)',
  ),
};
const [IS_PRESENT, IS_GONE] = [either(PRESENT), either(GONE)];
const YES = either('true|t|yes|y|1|x|wahr|ja|j|vrai|oui|o|verdadero|si|waar');
const NO = either('false|f|no|n|0|falsch|nein|faux|non|falso|onwaar|nee');

/** The bit for a disabled account in Active Directory's userAccountControl. */
const ACCOUNT_DISABLED = 2;
/** Systems write a day up to this one for "never", such as the first of Unix's or a spreadsheet's calendar. */
const LAST_PLACEHOLDER = Date.UTC(1970, 0, 2);
/** A spreadsheet writes a date that has lost its format as the days since this one. */
const SERIAL_EPOCH = Date.UTC(1899, 11, 30);
const DAY_MS = 86_400_000;
const MONTHS = ['jan', 'feb', 'mar', 'apr', 'may', 'jun', 'jul', 'aug', 'sep', 'oct', 'nov', 'dec'];

export function isStatusHeading(heading: string): boolean {
  return Object.values(HEADINGS).some((pattern) => pattern.test(bare(heading)));
}

/** Returns a function that says whether a row's person has left, and throws if the column does not make that plain. */
export function leaverTest(column: Column): (row: number) => boolean {
  const heading = bare(column.heading);
  const now = new Date();
  const today = Date.UTC(now.getFullYear(), now.getMonth(), now.getDate());
  const dates = column.cells.map(readingsOf);
  // One date such as 31/07/2026 shows the order of them all.
  const orders = [0, 1].filter((order) => dates.every((both) => !Number.isNaN(both?.[order])));
  const isUniform = new Set(column.cells).size === 1;
  return (row) => {
    const cell = column.cells[row];
    const word = bare(cell);
    if (cell === '' || NO_VALUE.test(cell)) return false;
    if (IS_GONE.test(word) || IS_PRESENT.test(word)) return IS_GONE.test(word);
    if (YES.test(word) || NO.test(word)) {
      if (HEADINGS.present.test(heading)) return NO.test(word);
      if (HEADINGS.gone.test(heading)) return YES.test(word);
    }
    // Under a heading such as "Enrolled", a date is when they came.
    if (dates[row] && HEADINGS.present.test(heading)) return false;
    // PowerSchool has 0 for active, and less for those who are yet to come.
    if (heading === 'enrollstatus' && /^-?\d$/.test(cell)) return Number(cell) > 0;
    if (heading === 'useraccountcontrol' && /^\d+$/.test(cell)) return (Number(cell) & ACCOUNT_DISABLED) !== 0;
    if (/^(0{3,}|never)$/.test(word)) return false;
    const days = dates[row]?.filter((day, order) => (orders.length > 0 ? orders.includes(order) : !Number.isNaN(day)));
    const answers = new Set(days?.map((day) => day > LAST_PLACEHOLDER && day < today));
    if (answers.size === 1) return answers.has(true);
    // A code that everybody has marks nobody out.
    if (answers.size === 0 && isUniform && !HEADINGS.date.test(heading)) return false;
    const advice = answers.size > 1 ? 'Write dates as 2026-07-31' : 'Write active or left there, or a date';
    throw new GlassdiskError(
      `Cannot tell from ${quote(cell)} in ${label(column)} whether this person has left. ${advice}, or ignore the column with --columns status=.`,
    );
  };
}

/** The day if it is written before the month, and if after. Either is NaN if there is no such day. */
function readingsOf(cell: string): [number, number] | undefined {
  const same = (day: number): [number, number] | undefined => (Number.isNaN(day) ? undefined : [day, day]);
  if (/^[3-6]\d{4}([.,]\d+)?$/.test(cell)) return same(SERIAL_EPOCH + Number.parseInt(cell, 10) * DAY_MS);
  const yearFirst = /^(\d{4})[-/.](\d\d?)[-/.](\d\d?)(?!\d)|^(\d{4})(\d\d)(\d\d)(?:T|$)/.exec(cell);
  if (yearFirst) return same(dayOf(...(yearFirst.slice(1).filter(Boolean) as [string, string, string])));
  const [, one, mark, other, year] =
    /^(\d\d?|[a-z]{3,9})([-/. ]+)(\d\d?|[a-z]{3,9})[-/., ]+(\d{4}|\d\d)(?!\d)/i.exec(cell) ?? [];
  if (!year) return undefined;
  const [dayFirst, monthFirst] = [dayOf(year, other, one), dayOf(year, one, other)];
  if (mark.startsWith('.') || /[a-z]/i.test(other)) return same(dayFirst);
  if (/[a-z]/i.test(one)) return same(monthFirst);
  return Number.isNaN(dayFirst) && Number.isNaN(monthFirst) ? undefined : [dayFirst, monthFirst];
}

function dayOf(year: string, month: string, day: string): number {
  const index = /\d/.test(month) ? Number(month) - 1 : MONTHS.indexOf(month.slice(0, 3).toLowerCase());
  const date = new Date(Date.UTC(Number(year) + (year.length === 2 ? 2000 : 0), index, Number(day)));
  return date.getUTCMonth() === index ? date.getTime() : Number.NaN;
}
