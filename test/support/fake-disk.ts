// A file system in memory that is as unkind as a real one is allowed to be.
const SECTOR = 512;
const BLANK = Buffer.alloc(SECTOR);

const failure = (code) => Object.assign(new Error(`${code}: fake disk`), { code });

class Inode {
  /** What readers see, and what is safe from a loss of power. Both are by sector. */
  cached = new Map();
  durable = new Map();
  size = 0;
  durableSize = 0;
  /** Sector writes and truncations since the last sync, oldest first. */
  unsynced = [];

  persist({ sector, bytes, size }) {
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
      if (!this.names.has(path)) this.names.set(path, new Inode());
      return this.fileOf(this.names.get(path), this.generation);
    });
  }

  remove(path) {
    return this.promised(this.generation, () => this.names.delete(path));
  }

  rename(from, to) {
    return this.promised(this.generation, () => {
      if (!this.names.has(from)) throw failure('ENOENT');
      this.names.set(to, this.names.get(from));
      this.names.delete(from);
    });
  }

  link(from, to) {
    return this.promised(this.generation, () => {
      if (!this.names.has(from)) throw failure('ENOENT');
      this.names.set(to, this.names.get(from));
    });
  }

  syncFolder(folder) {
    return this.promised(this.generation, () => {
      const inside = (path) => path.slice(0, path.lastIndexOf('/')) === folder;
      for (const path of this.durableNames.keys()) if (inside(path)) this.durableNames.delete(path);
      for (const [path, inode] of this.names) if (inside(path)) this.durableNames.set(path, inode);
    });
  }

  fileOf(inode, generation) {
    return {
      read: (target, position, done) => this.call(generation, () => this.read(inode, target, position), done),
      write: (data, position, done) => this.call(generation, () => this.write(inode, data, position), done),
      sync: () => {
        // Only what was written before the call is promised.
        const promised = new Set(inode.unsynced);
        return this.promised(generation, () => this.sync(inode, promised));
      },
      resize: (size) =>
        this.promised(generation, () => {
          dropFrom(inode.cached, size);
          inode.size = size;
          inode.unsynced.push({ size });
        }),
      size: () => this.promised(generation, () => inode.size),
      close: async () => {},
    };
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
