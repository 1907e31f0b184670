// A file system in memory that is as unkind as a real one is allowed to be.
import { basename, dirname } from 'node:path';

const SECTOR = 512;
const BLANK = Buffer.alloc(SECTOR);

const failure = (code) => Object.assign(new Error(`${code}: fake disk`), { code });

class Inode {
  /** What readers see, and what is safe from a loss of power. Both are by sector. */
  cached = new Map();
  durable = new Map();
  size = 0;
  durableSize = 0;
  /** Sector writes, punched sectors and truncations since the last sync, oldest first. */
  unsynced = [];

  clone() {
    const { cached, durable, unsynced } = this;
    return Object.assign(new Inode(), this, {
      cached: new Map(cached),
      durable: new Map(durable),
      unsynced: [...unsynced],
    });
  }

  persist({ sector, bytes, size, hole }) {
    if (hole !== undefined) {
      this.durable.delete(hole);
      return;
    }
    if (bytes) this.durable.set(sector, bytes);
    else dropFrom(this.durable, size);
    this.durableSize = bytes ? Math.max(this.durableSize, (sector + 1) * SECTOR) : size;
  }
}

function dropFrom(sectors, size) {
  for (const sector of sectors.keys()) if (sector * SECTOR >= size) sectors.delete(sector);
}

/**
 * Calls complete in a random order, at once or later, and may be short or fail. At a loss of power each unsynced
 * sector write lands or not by itself, which drops, reorders and tears writes. As on Linux, a failed sync forgets
 * what it failed to write, so that the next one succeeds.
 */
export class FakeDisk {
  /** Probabilities, by call. */
  faults = { read: 0, write: 0, sync: 0, short: 0 };
  /** While set, a write that needs a new sector fails with ENOSPC. */
  full = false;
  /** While set, so does making a name. */
  hasNoInodes = false;
  hasLinks = true;
  /** Called before each change that a crash could come between. */
  onStep = () => {};
  /** Asked as each sync of a file or folder is called. One that it accepts does nothing. */
  ignoresSync = (_path) => false;
  /** The process dies at this call: it and all later ones fail. */
  crashAt = Number.POSITIVE_INFINITY;
  onCrash = () => {};
  calls = 0;
  crashed = false;
  syncFailed = false;
  names = new Map();
  durableNames = new Map();
  boots = 0;
  generation = 0;

  constructor(random) {
    this.random = random;
  }

  get epoch() {
    return `boot-${this.boots}`;
  }

  /** The same files, as a process that starts now would find them. Names that share a file still do. */
  clone(random) {
    const inodes = new Map();
    const copyOf = (inode) => inodes.get(inode) ?? inodes.set(inode, inode.clone()).get(inode);
    const [names, durableNames] = [this.names, this.durableNames].map(
      (each) => new Map([...each].map(([path, inode]) => [path, copyOf(inode)])),
    );
    return Object.assign(new FakeDisk(random), { names, durableNames, boots: this.boots, hasLinks: this.hasLinks });
  }

  /** The process is gone, and the host's page cache is not. */
  restartProcess() {
    this.generation++;
    this.crashed = false;
    this.syncFailed = false;
    this.crashAt = Number.POSITIVE_INFINITY;
  }

  losePower() {
    const { random } = this;
    for (const path of new Set([...this.names.keys(), ...this.durableNames.keys()])) {
      if (random.chance(0.5)) continue;
      if (this.names.has(path)) this.durableNames.set(path, this.names.get(path));
      else this.durableNames.delete(path);
    }
    this.names = new Map(this.durableNames);
    for (const inode of this.names.values()) {
      const share = random.pick([0, 0.5, 0.9, 1]);
      for (const change of inode.unsynced.splice(0)) if (random.chance(share)) inode.persist(change);
      inode.cached = new Map(inode.durable);
      inode.size = inode.durableSize;
    }
    this.boots++;
    this.restartProcess();
  }

  open(path, mode) {
    return this.promised(this.generation, () => {
      if (!this.names.has(path) && mode !== 'create') throw failure('ENOENT');
      if (!this.names.has(path)) this.addName(path, new Inode());
      return this.fileOf(this.names.get(path), this.generation, path);
    });
  }

  addName(path, inode) {
    this.onStep();
    if (this.hasNoInodes) throw failure('ENOSPC');
    this.names.set(path, inode);
  }

  remove(path) {
    return this.promised(this.generation, () => {
      if (this.names.has(path)) this.onStep();
      this.names.delete(path);
    });
  }

  rename(from, to) {
    return this.promised(this.generation, () => {
      if (!this.names.has(from)) throw failure('ENOENT');
      // As POSIX has it, two names of one file both stay.
      if (this.names.get(from) === this.names.get(to)) return;
      this.onStep();
      this.names.set(to, this.names.get(from));
      this.names.delete(from);
    });
  }

  link(from, to) {
    return this.promised(this.generation, () => {
      if (!this.hasLinks) throw failure('EPERM');
      if (!this.names.has(from)) throw failure('ENOENT');
      if (this.names.has(to)) throw failure('EEXIST');
      this.addName(to, this.names.get(from));
    });
  }

  list(folder) {
    return this.promised(this.generation, () =>
      [...this.names.keys()].filter((path) => dirname(path) === folder).map((path) => basename(path)),
    );
  }

  syncFolder(folder) {
    const isIgnored = this.ignoresSync(folder);
    return this.promised(this.generation, () => {
      this.onStep();
      if (isIgnored) return;
      for (const path of this.durableNames.keys()) if (dirname(path) === folder) this.durableNames.delete(path);
      for (const [path, inode] of this.names) if (dirname(path) === folder) this.durableNames.set(path, inode);
    });
  }

  fileOf(inode, generation, path) {
    const step = (change) => () => {
      this.onStep();
      return change();
    };
    return {
      read: (target, position, done) => this.call(generation, () => this.read(inode, target, position), done),
      write: (data, position, done) =>
        this.call(
          generation,
          step(() => this.write(inode, data, position)),
          done,
        ),
      sync: () => {
        // Only what was written before the call is promised.
        const promised = new Set(this.ignoresSync(path) ? [] : inode.unsynced);
        return this.promised(
          generation,
          step(() => this.sync(inode, promised)),
        );
      },
      resize: (size) =>
        this.promised(
          generation,
          step(() => this.resize(inode, size)),
        ),
      punchHole: (position, length) =>
        this.promised(
          generation,
          step(() => this.punch(inode, position, length)),
        ),
      size: () => this.promised(generation, () => inode.size),
      allocatedBytes: () => this.promised(generation, () => inode.cached.size * SECTOR),
      close: async () => {},
    };
  }

  resize(inode, size) {
    dropFrom(inode.cached, size);
    inode.size = size;
    inode.unsynced.push({ size });
  }

  punch(inode, position, length) {
    for (const hole of inode.cached.keys()) {
      if (hole * SECTOR < position || hole * SECTOR >= position + length) continue;
      inode.cached.delete(hole);
      inode.unsynced.push({ hole });
    }
  }

  read(inode, target, position) {
    const { random, faults } = this;
    if (random.chance(faults.read)) {
      target.fill(0xee);
      throw failure('EIO');
    }
    let length = Math.max(0, Math.min(target.length, inode.size - position));
    if (length > 1 && random.chance(faults.short)) length = 1 + random.below(length - 1);
    for (let done = 0; done < length; ) {
      const from = (position + done) % SECTOR;
      const sector = inode.cached.get(Math.floor((position + done) / SECTOR)) ?? BLANK;
      done += sector.copy(target, done, from, Math.min(SECTOR, from + length - done));
    }
    return length;
  }

  write(inode, data, position) {
    const { random, faults } = this;
    const fails = random.chance(faults.write);
    const sectors = Math.ceil(((position % SECTOR) + data.length) / SECTOR);
    let left = fails || random.chance(faults.short) ? 1 + random.below(sectors) : sectors;
    let done = 0;
    for (; left > 0; left--) {
      const sector = Math.floor((position + done) / SECTOR);
      if (this.full && !inode.cached.has(sector)) break;
      const from = (position + done) % SECTOR;
      const part = data.subarray(done, done + SECTOR - from);
      const bytes = Buffer.from(inode.cached.get(sector) ?? BLANK);
      bytes.set(part, from);
      done += part.length;
      inode.cached.set(sector, bytes);
      inode.unsynced.push({ sector, bytes });
      inode.size = Math.max(inode.size, position + done);
    }
    if (fails || done === 0) throw failure(fails ? random.pick(['EIO', 'ENOSPC']) : 'ENOSPC');
    return done;
  }

  sync(inode, promised) {
    const fails = this.random.chance(this.faults.sync);
    for (const change of inode.unsynced) {
      if (promised.has(change) && (!fails || this.random.chance(0.5))) inode.persist(change);
    }
    inode.unsynced = inode.unsynced.filter((change) => !promised.has(change));
    this.syncFailed ||= fails;
    if (fails) throw failure('EIO');
  }

  promised(generation, action) {
    return new Promise((resolve, reject) =>
      this.call(generation, action, (error, value) => (error ? reject(error) : resolve(value))),
    );
  }

  call(generation, action, done) {
    if (this.random.chance(0.5)) {
      setImmediate(() => this.call(generation, action, done));
      return;
    }
    if (generation === this.generation && !this.crashed && ++this.calls >= this.crashAt) {
      this.crashed = true;
      this.onCrash();
    }
    let value: unknown;
    try {
      if (this.crashed || generation !== this.generation) throw failure('EIO');
      value = action();
    } catch (error) {
      done(error, 0);
      return;
    }
    done(null, value);
  }
}
