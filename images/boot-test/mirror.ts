// An apt repository for the guests that run scripts.
import assert from 'node:assert/strict';
import { execFileSync, spawn } from 'node:child_process';
import { hash } from 'node:crypto';
import { once } from 'node:events';
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { basename, dirname, join } from 'node:path';
import { BIN } from '../../native-free-bench/processes.js';
import { type Lab, scratchFolder } from './lab.js';

interface Package {
  readonly name: string;
  readonly version: number;
  readonly depends?: string;
  /** Further files, by their paths in the package's tree. */
  readonly files?: Readonly<Record<string, string>>;
}

export class Mirror {
  private readonly offered = new Map<string, { entry: string; deb: Buffer }>();
  private readonly server = createServer(({ url = '' }, response) => {
    const index = Array.from(this.offered.values(), ({ entry }) => entry).join('\n');
    const body = url.endsWith('/Packages') ? index : this.offered.get(basename(url))?.deb;
    response.statusCode = body ? 200 : 404;
    response.end(body);
  });

  async listen(): Promise<this> {
    await once(this.server.listen(0, '127.0.0.1').unref(), 'listening');
    return this;
  }

  /** As a proxy, it stands in for any repository. */
  get url(): string {
    return `http://127.0.0.1:${(this.server.address() as AddressInfo).port}`;
  }

  /** Its line in sources.list. */
  get source(): string {
    return `deb [trusted=yes] ${this.url.replace('127.0.0.1', '10.0.2.2')} ./`;
  }

  /** The package has the file /NAME, which gives its version. */
  offer({ name, version, depends = 'dpkg', files }: Package): void {
    const tree = join(scratchFolder(), 'tree');
    const control = `Package: ${name}\nVersion: ${version}\nDepends: ${depends}\nArchitecture: all\nMaintainer: none\nDescription: a test\n`;
    for (const [path, text] of Object.entries({
      'DEBIAN/control': control,
      [name]: `version ${version}\n`,
      ...files,
    })) {
      mkdirSync(dirname(join(tree, path)), { recursive: true });
      writeFileSync(join(tree, path), text, { mode: text.startsWith('#!') ? 0o755 : 0o644 });
    }
    execFileSync('dpkg-deb', ['--build', tree]);
    this.offerFile(`${tree}.deb`);
  }

  /** It takes the place of an earlier version. */
  offerFile(path: string): void {
    const [deb, control] = [readFileSync(path), execFileSync('dpkg-deb', ['--field', path], { encoding: 'utf8' })];
    const name = `${/^Package: ([\w.-]+)/m.exec(control)?.[1]}.deb`;
    const entry = `${control}Filename: ${name}\nSize: ${deb.length}\nSHA256: ${hash('sha256', deb)}\n`;
    this.offered.set(name, { entry, deb });
  }
}

/** Runs a command that has guests, without blocking this process, which serves the packages. */
export async function expectRun(lab: Lab, args: readonly string[], status: number, wanted: RegExp): Promise<void> {
  const startMs = Date.now();
  const child = spawn(process.execPath, [BIN, '--store', lab.store, ...args, '--no-kvm', '--timeout', '30m']);
  const end = (): boolean => child.kill();
  process.on('exit', end);
  let output = '';
  for (const stream of [child.stdout, child.stderr]) {
    stream.pipe(process.stdout);
    stream.on('data', (text: Buffer) => {
      output += text;
    });
  }
  assert.deepEqual(await once(child, 'close'), [status, null]);
  process.off('exit', end);
  assert.match(output, wanted);
  console.log(`${args[0]} ${args[1]} took ${Math.round((Date.now() - startMs) / 1000)} s`);
}
