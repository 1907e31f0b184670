// The machines that show iPXE's sign-in form. They are on, but have no connection that would say so.
import { once } from 'node:events';
import { connect } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { codeOf } from '../../base/errors.js';

/** The discard service, which nobody runs. */
const PROBED_PORT = 9;
/** Linux gives up on an address after three ARP requests, a second apart. */
const PROBE_MS = 4000;
const PAUSE_MS = 1000;

export class AskingMachines {
  private readonly byName = new Map<string, { address: string }>();

  /** Keeps the machine until it is removed, or is switched off. */
  add(name: string, address: string): void {
    const entry = { address };
    this.byName.set(name, entry);
    void this.watch(name, entry);
  }

  remove(name: string): void {
    this.byName.delete(name);
  }

  addressOf(name: string): string | undefined {
    return this.byName.get(name)?.address;
  }

  clear(): void {
    this.byName.clear();
  }

  private async watch(name: string, entry: { address: string }): Promise<void> {
    const isCurrent = (): boolean => this.byName.get(name) === entry;
    while (isCurrent()) {
      await sleep(PAUSE_MS, undefined, { ref: false });
      if (isCurrent() && (await isUnreachable(entry.address)) && isCurrent()) this.remove(name);
    }
  }
}

/** iPXE ignores a connection, but it answers ARP. If it no longer does, this host or the last router says so. */
async function isUnreachable(host: string): Promise<boolean> {
  const socket = connect({ host, port: PROBED_PORT }).unref();
  const error = await once(socket, 'connect', { signal: AbortSignal.timeout(PROBE_MS) }).catch((cause) => cause);
  socket.destroy();
  return codeOf(error) === 'EHOSTUNREACH';
}
