// ISC dhcpd's host declarations and leases, which have one syntax.
import { LineError } from '../../../base/text/lines.js';
import { ENDED_LEASE, type Entry, includeNote, type Lease, type Listing, withLatestLeases } from './listing.js';
import { MAX_DEPTH, tokensOf, unclosedBlock, unquoted } from './tokens.js';

const HARDWARE = /^[^#]*\bhardware\s+ethernet\s+[\da-f]{1,2}:/i;
const COMMENT = /#.*/;
const WORD = /[^\s{};"#]+/;
/** The statements that are read, each with one value after these words. */
const STATEMENT = /^(hardware ethernet|option host-name|client-hostname|binding state|ends \S+|include) (.+)$/is;
/** More than those statements have. The rest of a longer one is not kept. */
const MAX_WORDS = 8;

interface Block {
  readonly line: number;
  /** The words before its brace. */
  readonly head: readonly string[];
  readonly values: Map<string, string>;
}

export function dhcpd(lines: readonly string[]): Listing | undefined {
  if (!lines.some((line) => HARDWARE.test(line))) return undefined;
  const notes: string[] = [];
  const hosts: Entry[] = [];
  // The leases file is a log, in which the last block for an address or a dynamic host is the current one.
  const leases = new Map<string, Lease>();
  const dynamicHosts = new Map<string, Entry>();
  for (const block of blocksIn(lines, notes)) {
    const { line, head, values } = block;
    const [kind = '', label = ''] = head;
    const mac = values.get('hardware ethernet');
    const macs = mac ? [mac] : [];
    if (/^lease$/i.test(kind)) leases.set(label, { line, macs, ...leaseOf(block) });
    if (!/^host$/i.test(kind)) continue;
    const host = { line, macs, name: values.get('option host-name') ?? label };
    if (values.has('deleted')) dynamicHosts.delete(label);
    else if (values.has('dynamic')) dynamicHosts.set(label, host);
    else hosts.push(host);
  }
  const entries = [...hosts, ...dynamicHosts.values(), ...withLatestLeases([...leases.values()])];
  return {
    title: leases.size > 0 ? "ISC dhcpd's leases" : 'an ISC dhcpd configuration',
    entries,
    fromDhcp: true,
    notes,
  };
}

function leaseOf({ values }: Block): Pick<Lease, 'name' | 'expiry' | 'leftOut'> {
  const ends = values.get('ends') ?? '';
  // It is a time in seconds, a date, or else "never".
  const expiry = Number(ends) || Date.parse(`${ends} UTC`) / 1000 || Number.MAX_SAFE_INTEGER;
  const isActive = /^(active|bootp|reserved)$/i.test(values.get('binding state') ?? 'active');
  return { name: values.get('client-hostname') ?? '', expiry, leftOut: isActive ? undefined : ENDED_LEASE };
}

/** Yields each block as it closes. */
function* blocksIn(lines: readonly string[], notes: string[]): Generator<Block> {
  const open: Block[] = [];
  let words: string[] = [];
  let start = 0;
  for (const { line, text } of tokensOf(lines, COMMENT, WORD)) {
    if (words.length === 0) start = line;
    if (text === '{') {
      if (open.push({ line: start, head: words, values: new Map() }) > MAX_DEPTH)
        throw new LineError(line, `blocks are nested over ${MAX_DEPTH} deep`);
    } else if (text === '}') {
      if (words.length > 0) throw new LineError(start, 'the statement lacks its semicolon');
      if (open.length === 0) throw new LineError(line, 'this brace closes no block');
      yield open.pop() as Block;
    } else if (text === ';') {
      const [, written, value = ''] = STATEMENT.exec(words.join(' ')) ?? [];
      const key = (written ?? words[0] ?? '').toLowerCase().replace(/^ends .*/, 'ends');
      if (key === 'include') notes.push(includeNote(start));
      else if (key === 'hardware ethernet' && open.at(-1)?.values.has(key))
        throw new LineError(start, 'the block has a second hardware address, and dhcpd uses only one');
      else if (written || key === 'deleted' || key === 'dynamic') open.at(-1)?.values.set(key, value);
    } else {
      if (words.length < MAX_WORDS) words.push(unquoted(text));
      continue;
    }
    words = [];
  }
  if (open.length > 0) throw unclosedBlock(open[open.length - 1].line);
  if (words.length > 0) throw new LineError(start, 'the statement lacks its semicolon, so the file may be cut short');
}
