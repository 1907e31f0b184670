import { performance } from 'node:perf_hooks';
import type { PeerWatch } from '../transport/block-device.js';

export interface ConnectionSummary {
  readonly address: string;
  readonly connections: number;
  readonly connectedSeconds: number;
  /** The machine has stopped answering, as when its plug is pulled. */
  readonly silent: boolean;
}

interface DiskConnection {
  readonly address: string;
  disconnect(): void;
  readonly watch: PeerWatch;
}

/** The connections to one user's disk. A machine may have several, but only one machine is connected at a time. */
export class DiskConnections {
  private readonly open = new Set<DiskConnection>();
  private connectedSinceMs = 0;

  constructor(private readonly onLastClosed: (address: string) => void) {}

  get isEmpty(): boolean {
    return this.open.size === 0;
  }

  /** The address of the machine that is connected. */
  get address(): string | undefined {
    return this.open.values().next().value?.address;
  }

  get summary(): ConnectionSummary | undefined {
    const { address, open, connectedSinceMs } = this;
    if (address === undefined) return undefined;
    return {
      address,
      connections: open.size,
      connectedSeconds: Math.floor((performance.now() - connectedSinceMs) / 1000),
      silent: [...open].every(({ watch }) => watch.isSilent),
    };
  }

  isUsedByOtherThan(address: string): boolean {
    return !this.isEmpty && this.address !== address;
  }

  /** Returns the function to call when the connection has ended. */
  add(connection: DiskConnection): () => void {
    if (this.isEmpty) this.connectedSinceMs = performance.now();
    this.open.add(connection);
    return () => this.remove(connection);
  }

  /** Returns how many connections it closed. */
  closeAll(): number {
    const all = [...this.open];
    for (const connection of all) this.close(connection);
    return all.length;
  }

  /**
   * Closes the connections whose machine does not answer. Call it outside the disk's queue, or that machine's own
   * reconnects would wait for the probe.
   */
  async dropUnresponsive(): Promise<void> {
    const probes = [...this.open].map(async (connection) => {
      if (!(await connection.watch.answers())) this.close(connection);
    });
    await Promise.all(probes);
  }

  private close(connection: DiskConnection): void {
    connection.disconnect();
    this.remove(connection);
  }

  private remove(connection: DiskConnection): void {
    if (this.open.delete(connection) && this.isEmpty) this.onLastClosed(connection.address);
  }
}
