// Asks routers over SNMP which card has an address, since this host's own ARP table ends at the first of them.
import { spawn } from 'node:child_process';
import { isIPv4 } from 'node:net';
import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';
import { GlassdiskError, type Log, messageOf } from '../../base/errors.js';
import { printable, quote } from '../../base/names.js';
import { macIn } from '../../store/catalog/machines.js';

/** ipNetToMediaPhysAddress, from RFC 1213. Its rows are named by an interface's number and an IPv4 address. */
const ARP_TABLE = '.1.3.6.1.2.1.4.22.1.2';
const ROW = /^[.\d]+\.(\d+\.\d+\.\d+\.\d+) "([\dA-F ]+)"$/;
/** A table this young is believed where it agrees with the machine. One boot makes several requests. */
const FRESH_MS = 5000;
/** Any machine can cause a reading, and must not keep a router busy. */
const REST_MS = 500;
/** A router may answer from a copy of its table. Net-SNMP's can be two seconds old. */
const PATIENCE_MS = 2500;
/** The SNMP version and the secrets come from Net-SNMP's own configuration, and so are in no command line. */
const SCRIPT = `while read -r _; do
  timeout 20 snmpbulkwalk -m '' -Onqx -Cr50 -t 1 -r 2 "$1" ${ARP_TABLE} 2>&1 < /dev/null
  printf '\\nexit %s\\n' $?
done`;
/** How `timeout` reports these. */
const CAUSES: Readonly<Record<string, string>> = {
  124: 'It took too long.',
  127: 'That takes snmpbulkwalk, which is in the package snmp.',
};

interface Shell {
  readonly input: NodeJS.WritableStream;
  readonly lines: AsyncIterator<string, undefined>;
}

export function parseRouter(text: string): string {
  if (isIPv4(text)) return text;
  throw new GlassdiskError(`${quote(text)} is not a router's IPv4 address. Write it like 192.0.2.254.`);
}

/** Throws unless one of the routers has that card at that address. */
export async function checkWithRouters(routers: readonly Router[], address: string, mac: string): Promise<void> {
  const isConfirmed = (): boolean => routers.some((router) => router.hasCardAt(address, mac));
  if (isConfirmed()) return;
  const deadlineMs = performance.now() + PATIENCE_MS;
  const failures: string[] = [];
  const ask = async (router: Router): Promise<void> => {
    for (let isLast = false; !isLast && !isConfirmed(); ) {
      isLast = performance.now() >= deadlineMs;
      if (await router.read()) continue;
      failures.push(`The router ${router.address} cannot be asked. See the server's log.`);
      break;
    }
    if (!isConfirmed()) throw new Error('It has no such row.');
  };
  // One router that is down must not hold up the rooms of the others.
  await Promise.any(routers.map(ask)).catch(() => {
    const refusal = `The server cannot tell that ${address} is ${mac}, since no router says so.`;
    throw new GlassdiskError([refusal, ...failures].join(' '), 'EPERM');
  });
}

/** Starting any program stalls a server with a large cache, so make this before the cache. It keeps a shell for that. */
export class Router {
  private shell: Shell | undefined;
  /** `ADDRESS MAC` for each row. */
  private table = new Set<string>();
  private readAtMs = -Infinity;
  private rested: Promise<unknown> = Promise.resolve();
  private nextReading: Promise<boolean> | undefined;
  private isClosed = false;

  constructor(
    readonly address: string,
    private readonly log: Log,
  ) {
    this.shell = this.startShell();
    // A mistake in the set-up should show now, and not before a lesson.
    void this.read();
  }

  hasCardAt(address: string, mac: string): boolean {
    return performance.now() - this.readAtMs < FRESH_MS && this.table.has(`${address} ${mac}`);
  }

  close(): void {
    this.isClosed = true;
    this.shell?.input.end();
  }

  /** Whether it succeeded. Each caller waits for a reading that begins after its call, and callers share readings. */
  read(): Promise<boolean> {
    if (this.nextReading) return this.nextReading;
    this.nextReading = this.rested.then(async () => {
      this.nextReading = undefined;
      if (this.isClosed) return false;
      try {
        this.table = await this.walk();
        this.readAtMs = performance.now();
        return true;
      } catch (error) {
        // No machine is told the cause, since it may quote Net-SNMP's configuration.
        const cause = printable(messageOf(error));
        if (!this.isClosed) this.log(`Cannot read the ARP table of the router ${this.address}. ${cause}`);
        return false;
      }
    });
    this.rested = this.nextReading.then(() => sleep(REST_MS, undefined, { ref: false }));
    return this.nextReading;
  }

  private async walk(): Promise<Set<string>> {
    this.shell ??= this.startShell();
    const { input, lines } = this.shell;
    input.write('\n');
    const table = new Set<string>();
    let complaint = 'It is empty.';
    for (;;) {
      const { value: line } = await lines.next();
      if (line === undefined) {
        this.shell = undefined;
        throw new Error('The shell that asks for it has ended.');
      }
      const [, status] = /^exit (\d+)$/.exec(line) ?? [];
      if (status === '0' && table.size > 0) return table;
      if (status) throw new Error(CAUSES[status] ?? complaint);
      const [, address, card] = ROW.exec(line) ?? [];
      if (address) table.add(`${address} ${macIn(card)}`);
      else if (line) complaint = line;
    }
  }

  private startShell(): Shell {
    const env = { PATH: process.env.PATH, SNMPCONFPATH: process.env.SNMPCONFPATH };
    const child = spawn('sh', ['-c', SCRIPT, 'glassdisk-router', this.address], {
      env,
      stdio: ['pipe', 'pipe', 'ignore'],
    });
    // Every failure also ends the output, which is where it is noticed.
    for (const emitter of [child, child.stdin]) emitter.on('error', () => {});
    return { input: child.stdin, lines: createInterface(child.stdout)[Symbol.asyncIterator]() };
  }
}
