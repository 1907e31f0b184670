// What Linux knows of a TCP connection's peer. Node has no call for TCP_INFO, so this reads the tables in /proc.
import { fstatSync } from 'node:fs';
import { readFile } from 'node:fs/promises';
import type { Socket } from 'node:net';

const TABLES = ['/proc/self/net/tcp', '/proc/self/net/tcp6'];
const Column = { queues: 4, retransmissions: 6, probes: 8, inode: 9 } as const;

export interface TcpState {
  /** Probes and retransmissions that have gone out since the peer last answered. */
  readonly unanswered: number;
  /** Bytes that the peer has yet to acknowledge. */
  readonly queuedBytes: number;
}

/** The read of the tables that is under way. It lists every connection of the host, so concurrent callers share it. */
let reading: Promise<Map<number, TcpState>> | undefined;

/** Undefined where the system does not tell, and for a socket that has closed. */
export async function tcpStateOf(socket: Socket): Promise<TcpState | undefined> {
  const descriptor = (socket as unknown as { _handle?: { fd?: number } | null })._handle?.fd ?? -1;
  if (descriptor < 0) return undefined;
  const inode = fstatSync(descriptor).ino;
  reading ??= readStates().finally(() => {
    reading = undefined;
  });
  return (await reading).get(inode);
}

async function readStates(): Promise<Map<number, TcpState>> {
  const states = new Map<number, TcpState>();
  for (const path of TABLES) {
    // There is no second table where IPv6 is off, and neither on other systems.
    const table = await readFile(path, 'latin1').catch(() => '');
    for (const row of table.trim().split('\n').slice(1)) {
      const fields = row.trim().split(/ +/);
      states.set(Number(fields[Column.inode]), {
        unanswered: Number.parseInt(fields[Column.retransmissions], 16) + Number(fields[Column.probes]),
        // The field is SEND:RECEIVE, and parsing stops at the colon.
        queuedBytes: Number.parseInt(fields[Column.queues], 16),
      });
    }
  }
  return states;
}
