// Kea's reservations, in its configuration or in the answer to one of its commands. Kea's JSON may have comments, spare
// commas and includes, and an error should name its line, so JSON.parse will not do.

import { quote } from '../../../base/names.js';
import { LineError } from '../../../base/text/lines.js';
import {
  ENDED_LEASE,
  includeNote,
  type Lease,
  type Listing,
  macsOfClientId,
  statementsIn,
  withLatestLeases,
} from './listing.js';
import { MAX_DEPTH, type Token, tokensOf, unclosedBlock, unquoted } from './tokens.js';

const START = /^(\{\s*($|["#/<])|\[\s*($|[{#/<])|"[\w-]+"\s*:|\/[/*])/;
const COMMENT = /#.*|\/\/.*|\/\*[\s\S]*?(?:\*\/|$)/;
const WORD = /<\?[^?\n]*\?>|[\w.+-]+/;
const SCALAR = /^(".*"|true|false|null|-?\d[\d.eE+-]*)$/s;
/** An object is a host if it has one of these, and lies at the top of the file or under one of `HOST_LISTS`. */
const IDENTIFIERS = ['hw-address', 'client-id', 'duid', 'circuit-id', 'flex-id'];
const HOST_LISTS = ['', 'reservations', 'reservation', 'hosts', 'leases', 'arguments'];
const KEPT_KEYS = new Set([...IDENTIFIERS, 'hostname', 'state', 'cltt']);
/** As many as the lines that a list may have. */
const MAX_HOSTS = 200_000;

export function keaJson(lines: readonly string[]): Listing | undefined {
  if (!START.test(statementsIn(lines)[0]?.text ?? '')) return undefined;
  const { hosts, notes, hasLeases } = new Walker(tokensOf(lines, COMMENT, WORD));
  if (hosts.length === 0) notes.push('JSON from any other program is not read; export its list as CSV.');
  return { title: "Kea's JSON", entries: hasLeases ? withLatestLeases(hosts) : hosts, fromDhcp: true, notes };
}

/** Parses the whole file in its constructor, and keeps only the hosts. */
class Walker {
  readonly hosts: Lease[] = [];
  readonly notes: string[] = [];
  hasLeases = false;
  /** The lines on which the open objects and lists start. */
  private readonly open: number[] = [];
  private token: Token | undefined;
  private line = 1;

  constructor(private readonly tokens: Iterator<Token, undefined>) {
    this.advance();
    // A file that is meant to be included may hold a part of an object or a list.
    this.items(undefined, '');
  }

  /** Reads members or elements up to the mark `end`. Returns the members that may describe a host. */
  private items(end: string | undefined, key: string): Map<string, string> {
    const members = new Map<string, string>();
    while (this.token?.text !== end) {
      if (this.skip(',')) continue;
      const { text } = this.peek();
      this.value(key);
      if (end !== ']' && text.startsWith('"') && this.skip(':')) {
        const scalar = this.value(unquoted(text));
        if (scalar !== undefined && KEPT_KEYS.has(unquoted(text))) members.set(unquoted(text), scalar.trim());
      } else if (end === '}' && !text.startsWith('<?')) throw this.unexpected('a name and a colon');
      if (!text.startsWith('<?') && this.token?.text !== end && this.peek().text !== ',')
        throw this.unexpected('a comma');
    }
    return members;
  }

  /** Returns a string or a number, and nothing for any other value. */
  private value(key: string): string | undefined {
    const { line, text } = this.peek();
    if (text === '{' || text === '[') {
      if (this.open.push(line) > MAX_DEPTH) throw new LineError(line, `blocks are nested over ${MAX_DEPTH} deep`);
      this.advance();
      const members = this.items(text === '{' ? '}' : ']', key);
      if (HOST_LISTS.includes(key) && IDENTIFIERS.some((name) => members.has(name))) this.addHost(line, members);
      this.open.pop();
    } else if (text.startsWith('<?')) this.notes.push(includeNote(line));
    else if (!SCALAR.test(text)) throw this.unexpected('a value');
    this.advance();
    return SCALAR.test(text) && text !== 'null' ? unquoted(text) : undefined;
  }

  private addHost(line: number, members: ReadonlyMap<string, string>): void {
    if (this.hosts.length === MAX_HOSTS) throw new LineError(line, `there are over ${MAX_HOSTS} hosts`);
    const hardware = members.get('hw-address')?.replace(/^0x/i, '');
    this.hasLeases ||= members.has('cltt');
    this.hosts.push({
      line,
      macs: hardware ? [hardware] : macsOfClientId(members.get('client-id') ?? ''),
      name: members.get('hostname') ?? '',
      expiry: Number(members.get('cltt') ?? 0),
      leftOut: (members.get('state') ?? '0') === '0' ? undefined : ENDED_LEASE,
    });
  }

  private peek(): Token {
    if (this.token) return this.token;
    throw unclosedBlock(this.open.at(-1) ?? this.line);
  }

  private skip(mark: string): boolean {
    if (this.token?.text !== mark) return false;
    this.advance();
    return true;
  }

  private advance(): void {
    this.token = this.tokens.next().value;
    this.line = this.token?.line ?? this.line;
  }

  private unexpected(wanted: string): LineError {
    return new LineError(this.line, `the JSON has ${quote(unquoted(this.peek().text))} where it needs ${wanted}`);
  }
}
