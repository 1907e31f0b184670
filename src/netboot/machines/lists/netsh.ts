// What netsh prints of a Windows DHCP server: the reservations in a dump, or the clients of a scope.
import { LineError } from '../../../base/text/lines.js';
import { type Entry, type Listing, macsOfClientId, statementsIn } from './listing.js';

const RESERVATION_START = /\badd\s+reservedip\s/i;
/** Address, client identifier and, if it has one, name. A comment and a type may follow. */
const RESERVATION = /\badd\s+reservedip\s+[\d.]+\s+([\da-f-]+)(?:\s+(?:"([^"]*)"|([^\s"]+)))?(?:\s|$)/i;
/** An address and a hyphen. No other kind of list starts a line in this way. */
const CLIENT_START = /^\d+(\.\d+){3} +-\s*\w/;
/** Address, mask, client identifier, expiry, a letter for the type, and name. */
const CLIENT = /^[\d.]+ +-\s*[\d.]+\s*-\s*((?:[\da-f]{2}-)*[\da-f]{2})?-?\s*-\S?.*?-[A-Z]\b-?(.*)$/is;
/** A line of `show reservedip`, which has no names. */
const BARE_RESERVATION = /^[\d.]+ +-\s*([\da-f]{2}-?)+$/i;

export function netsh(lines: readonly string[]): Listing | undefined {
  const entries = statementsIn(lines).flatMap(({ line, text }) => {
    // A comment or a name in quotes may hold a #.
    if (RESERVATION_START.test(text)) return [reservationIn(lines[line - 1], line)];
    return CLIENT_START.test(text) ? [clientIn(text, line)] : [];
  });
  return entries.length > 0 ? { title: "netsh's output", entries, fromDhcp: true } : undefined;
}

function reservationIn(text: string, line: number): Entry {
  const [, id, quoted, bare] = RESERVATION.exec(text) ?? [];
  if (!id) throw new LineError(line, 'it is not of the form: add reservedip ADDRESS MAC "NAME"');
  return { line, macs: macsOfClientId(id), name: quoted ?? bare ?? '' };
}

function clientIn(text: string, line: number): Entry {
  const [whole, id = '', name] = CLIENT.exec(text.replace(/\s+/g, ' ')) ?? [];
  if (whole && /-[A-Z]-/.test(text)) return { line, macs: macsOfClientId(id), name: name.trim() };
  if (whole || BARE_RESERVATION.test(text))
    throw new LineError(line, 'this output of netsh has no names. Use that of "show clients 1" or of "dump"');
  throw new LineError(line, 'it is not a whole row of netsh\'s "show clients 1"');
}
