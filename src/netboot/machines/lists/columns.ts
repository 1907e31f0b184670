// Decides which columns of a table hold the cards and the users, and refuses to guess where two could be meant.

import { isIP } from 'node:net';
import { GlassdiskError } from '../../../base/errors.js';
import { isValidName, quote } from '../../../base/names.js';
import { LineError } from '../../../base/text/lines.js';
import {
  type Column,
  columnCalled,
  columnsOf,
  label,
  mostly,
  noteOnUnused,
  overview,
  plainHeading,
  rivalsOfFirst,
} from '../../../base/text/table-columns.js';
import type { Table } from '../../../base/text/table-rows.js';
import { type ColumnChoice, type Field, isHeadingOf } from './headings.js';
import { type Entry, type Listing, macsOfClientId, whyNotLeased } from './listing.js';
import { addressesIn, holdsMacs } from './table.js';

/** What Windows DHCP calls the column, in PowerShell and in the console. */
const CLIENT_ID = /^(clientid|uniqueid|eindeutigeid|idunique)$/;
/** Twelve bare digits may be a serial number, so under another heading only this form is surely a MAC address. */
const SEPARATED_MAC = /^([\da-f]{2}([:-])([\da-f]{2}\2){4}|[\da-f]{4}\.[\da-f]{4}\.)[\da-f]{2}/i;
/** FOG's export of hosts has about 30 columns, and the shortest form that it imports has 5. */
const FOG_EXPORT_COLUMNS = 20;
const FOG_IMPORT_COLUMNS = 5;

export function tableListing(table: Table, choice: ColumnChoice): Listing {
  const { headings, rows, titles } = table;
  const columns = columnsOf(table);
  const width = columns.length;
  const chosen = (field: Field): Column[] | undefined => choice[field]?.map((name) => columnCalled(name, columns));
  const macs = chosen('mac') ?? [macColumn(columns.slice(0, headings.length || width))];
  if (rows.length === 0) throw new GlassdiskError('it has headings and no machines');
  const others = columns.filter((column) => !macs.includes(column));
  const isFog = headings.length === 0 && macs[0].index === 0 && isFogExport(columns);
  const [user] = chosen('disk') ?? [isFog ? columns[1] : userColumn(others, headings.length > 0)];
  const [group, image, volatile] = (['group', 'image', 'volatile'] as const).map((field): Column | undefined =>
    choice[field]
      ? chosen(field)?.[0]
      : onlyOne(
          field,
          others.filter(({ heading }) => isHeadingOf(field, heading)),
        ),
  );

  const fromDhcp = macs.every(({ heading }) => CLIENT_ID.test(plainHeading(heading)));
  const state = columns.find(({ heading }) => plainHeading(heading) === 'addressstate');
  const settings = Object.entries({ group, image, volatile }).flatMap(([field, column]) =>
    column ? [`"${field}" from ${label(column)}`] : [],
  );
  const used = [...macs, user, group, image, volatile, state].filter((column) => column !== undefined);
  const unused = columns.filter((column) => column.heading && !used.includes(column));
  // A delimiter in a remark shifts the cells after it. That shows in a MAC address, and not in a name.
  const mayShift = unused.some(({ index }) => index > macs[0].index && used.some((column) => column.index > index));
  const entries = rows.map(({ line, cells }, at): Entry => {
    const spare = cells.slice(headings.length || width);
    // Two rows that ran together would lose the second machine.
    if (spare.some(holdsMacs)) throw new LineError(line, 'it has a MAC address beyond the last heading');
    if (mayShift && spare.some(Boolean))
      throw new LineError(line, 'it has more cells than there are headings. Put quotes around a cell with a delimiter');
    const written = macs.flatMap((column) => addressesIn(column.cells[at]));
    const cell = (column?: Column): string | undefined => column?.cells[at] || undefined;
    const cards = written.flatMap((text) => (fromDhcp || holdsMacs(text) ? macsOfClientId(text) : [text]));
    return {
      line,
      macs: cards,
      name: user.cells[at],
      group: cell(group),
      image: cell(image),
      volatile: cell(volatile),
      leftOut: whyNotLeased(cell(state)),
    };
  });
  const kind = isFog ? "FOG's export" : 'a table';
  return {
    title: `${kind}, with the cards in ${macs.map(label).join(' and ')} and the disks in ${label(user)}`,
    entries,
    fromDhcp,
    notes: [
      ...titles
        .slice(0, 3)
        .map(({ line, cells }) => `Taken as a title: line ${line}, ${quote(cells.join(' ').trim())}.`),
      ...(settings.length > 0 ? [`New disks get ${settings.join(', ')}, which overrides the flags.`] : []),
      ...noteOnUnused(unused),
    ],
  };
}

function macColumn(columns: readonly Column[]): Column {
  const named = columns.filter(({ heading }) => isHeadingOf('mac', heading));
  const filled = named.filter(({ cells }) => cells.some(holdsMacs));
  const unnamed = columns.filter((column) => !named.includes(column));
  const evident = [...filled, ...unnamed.filter((column) => mostly(column, (cell) => SEPARATED_MAC.test(cell)))];
  const cardsIn = (cell: string): string => addressesIn(cell).flatMap(macsOfClientId).join();
  const found =
    onlyOne('mac', evident, cardsIn) ??
    named[0] ??
    onlyOne(
      'mac',
      unnamed.filter(({ cells }) => cells.some(holdsMacs)),
    );
  if (found) return found;
  throw new GlassdiskError('it has no MAC addresses, and no column named "mac"');
}

function userColumn(columns: readonly Column[], hasHeadings: boolean): Column {
  const withNames = (candidates: readonly Column[]): Column | undefined =>
    onlyOne(
      'disk',
      candidates.filter((column) => mostly(column, isValidName)),
      (cell) => cell.toLowerCase(),
    );
  if (hasHeadings) {
    const named = columns.filter(({ heading }) => isHeadingOf('disk', heading));
    if (named.length > 0) return withNames(named) ?? named[0];
  } else {
    const filled = columns.filter(({ cells }) => cells.some((cell) => cell && !isIP(cell)));
    if (filled.length === 1) return filled[0];
    // An earlier column with words in it may hold the names too, badly written.
    const worded = filled.filter(({ cells }) => cells.some((cell) => /\p{L}/u.test(cell) && !holdsMacs(cell)));
    if (worded.length > 0 && withNames(worded) === worded[0]) return worded[0];
  }
  throw new GlassdiskError(
    `cannot tell which column names the disk. ${overview(columns)}. Choose one with --columns disk=COLUMN`,
  );
}

/** The one column for a field. Throws if there are several, unless they agree in every row. */
function onlyOne(
  field: Field,
  columns: readonly Column[],
  meaning = (cell: string): string => cell,
): Column | undefined {
  const [first] = columns;
  const rivals = rivalsOfFirst(columns, meaning);
  if (rivals.length === 0) return first;
  const both = field === 'mac' ? `, or take both with --columns mac=${first.index + 1},mac=${rivals[0].index + 1}` : '';
  const what = { mac: 'holds the card that boots', disk: 'names the disk' }[field as string] ?? `is the ${field}`;
  throw new GlassdiskError(
    `cannot tell which column ${what}: it could be ${[first, ...rivals].map(label).join(' or ')}. Choose one, as in --columns ${field}=${first.index + 1}${both}`,
  );
}

/** After the cards and the name come a description and an IP address, in either order, and the number of an image. */
function isFogExport(columns: readonly Column[]): boolean {
  if (columns.length < FOG_IMPORT_COLUMNS || !mostly(columns[1], isValidName)) return false;
  const hasAddresses = columns.slice(2, 4).some(({ cells }) => cells.every((cell) => !cell || isIP(cell)));
  return hasAddresses && (columns.length >= FOG_EXPORT_COLUMNS || columns[4].cells.every((cell) => /^\d*$/.test(cell)));
}
