// A glassdisk store with one linked image, whose source is swapped among stores that hold the same bytes.
import { execFileSync } from 'node:child_process';
import { copyFileSync, existsSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { Replay } from '../../src/replay/replay.js';
import { loadScript, type MachineScript } from '../../src/replay/script.js';
import { createUser } from '../../src/store/operations/create-user.js';
import { linkImage } from '../../src/store/operations/link-image.js';
import { Store } from '../../src/store/store.js';
import { TraceReader } from '../../src/trace/reader.js';
import { glassdisk, installed, nbdkit, qemuNbd, type Served, serveStore } from '../processes.js';
import { LAB_STORM } from '../traces.js';

/** nbdkit's arguments for each slow store. The rate filter oversleeps, so `disk` gives 47 MB/s at most. */
export const SLOW_STORES: Readonly<Record<string, string>> = {
  nas: '--filter=delay pattern 4G rdelay=2ms',
  disk: '--filter=noparallel --filter=rate --filter=delay pattern 4G serialize=all-requests rdelay=4ms rate=1200M burstiness=0.001',
  link: '--filter=rate --filter=delay pattern 4G rdelay=1ms rate=200M burstiness=0.05',
};
/** `local` is a file on this host's disk, which is dropped from the page cache before each server starts. */
export const STORES = [...Object.keys(SLOW_STORES), 'local'];
export const TRAINING_BOOTS = 12;
export const MAX_MACHINES = 60;

export interface Contender {
  readonly name: string;
  start(): Promise<Served>;
}

export class SlowLab {
  /** What the image is linked to: a URI or a path. */
  source = '';
  readonly store: string;
  private readonly model: string;
  private readonly file: string;
  private plugin: string[] = [];
  private slow: Served | undefined;

  /** Runs `use` on the store `nas`, or says that it cannot. */
  static async use(folder: string, use: (lab: SlowLab) => Promise<void>): Promise<void> {
    if (!installed('nbdkit')) {
      console.log('nbdkit is not installed, and this needs it as the slow store.');
      return;
    }
    const lab = new SlowLab(folder);
    await lab.startSource('nas');
    const store = new Store(lab.store);
    await linkImage(store, 'slow', lab.source);
    for (let index = 0; index < MAX_MACHINES; index++) await createUser(store, `pc${index}`, { image: 'slow' });
    store.close();
    await use(lab).finally(() => lab.slow?.stop());
  }

  private constructor(private readonly folder: string) {
    [this.store, this.model, this.file] = ['store', 'trained', 'local.raw'].map((name) => join(folder, name));
  }

  async moveTo(name: string): Promise<void> {
    await this.slow?.stop();
    await this.startSource(name);
    glassdisk(this.store, 'image', 'relink', 'slow', this.source);
  }

  /** Keeps what a new server learns from `boot`. */
  async train(boot: (served: Served) => Promise<unknown>): Promise<void> {
    await using(this.glassdisk('', false), boot);
    copyFileSync(join(this.store, 'model'), this.model);
  }

  /** A server that starts with an empty cache, and with the trained model or none. */
  glassdisk(name: string, trained: boolean, ...flags: string[]): Contender {
    const start = (): Promise<Served> => {
      if (trained) copyFileSync(this.model, join(this.store, 'model'));
      else rmSync(join(this.store, 'model'), { force: true });
      this.dropPageCache();
      return serveStore(this.store, 'pc0', '--cache', '512M', ...flags);
    };
    return { name, start };
  }

  /** nbdkit gets the store's own plugin under its filters, which spares it a hop. */
  peers(): Contender[] {
    const peer = (name: string, start: () => Promise<Served>): Contender => ({
      name,
      start: () => {
        this.dropPageCache();
        return start();
      },
    });
    const peers = [
      peer('nbdkit', () => nbdkit('-r', ...this.plugin)),
      peer('nbdkit cache', () => nbdkit('--filter=cache', ...this.plugin, 'cache-on-read=true')),
    ];
    if (!installed('qemu-nbd')) return peers;
    const overlay = join(this.folder, 'overlay.qcow2');
    execFileSync('qemu-img', ['create', '-f', 'qcow2', '-F', 'raw', '-b', this.source.replace(/\/$/, ''), overlay]);
    return [...peers, peer('qemu-nbd', () => qemuNbd(overlay))];
  }

  private async startSource(name: string): Promise<void> {
    const isLocal = !(name in SLOW_STORES);
    this.plugin = isLocal ? ['file', this.file] : SLOW_STORES[name].split(' ');
    if (isLocal && !existsSync(this.file)) {
      execFileSync('nbdcopy', ['--flush', '--', '[', 'nbdkit', 'pattern', '4G', ']', this.file]);
    }
    this.slow = isLocal ? undefined : await nbdkit('-r', ...this.plugin);
    this.source = this.slow?.uri ?? this.file;
  }

  private dropPageCache(): void {
    if (!this.slow) execFileSync('dd', [`if=${this.file}`, 'iflag=nocache', 'count=0', 'status=none']);
  }
}

export async function using<Result>(contender: Contender, use: (served: Served) => Promise<Result>): Promise<Result> {
  const served = await contender.start();
  return use(served).finally(served.stop);
}

/** The reads of each boot of the lab storm. */
export function labBoots(): Promise<MachineScript[]> {
  return loadScript(new TraceReader(LAB_STORM), ({ op }) => op === 'read');
}

/** Returns the slowest one's seconds. On glassdisk each has a disk of its own, and on a peer they share the export. */
export async function play(machines: readonly MachineScript[], uri: string, atOnce = machines.length): Promise<number> {
  const script = machines.map((machine, index) => ({ ...machine, client: `pc${index}` }));
  const options = { depth: 1, machines: atOnce, write: false, wrap: false };
  return (await new Replay(script, uri.replace(/pc0$/, '{client}'), options).run()).slowestSessionSeconds;
}
