// `npm start`: makes a small store on first use, and serves it. Arguments go to `glassdisk serve`.

import { spawnSync } from 'node:child_process';
import { mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { createGroup } from '../src/store/operations/create-group.js';
import { createUser } from '../src/store/operations/create-user.js';
import { importImage } from '../src/store/operations/import-image.js';
import { Store } from '../src/store/store.js';

const FOLDER = fileURLToPath(new URL('demo-store', import.meta.url));
const DISK_BYTES = 32 * 2 ** 20;
const SYSTEM_TEXT = 'This comes from the system image, which every machine shares.\n';
const GROUP_TEXT = 'This comes from the group layer, which the members of the group share.\n';

/** Writes system.raw, and group.raw as the same disk with one more file. */
function makeDisks(cwd: string): void {
  // Debian keeps these programs out of an ordinary user's path.
  const env = { ...process.env, PATH: `${process.env.PATH}:/usr/sbin:/sbin` };
  const ran = (program: string, ...args: string[]): boolean => spawnSync(program, args, { cwd, env }).status === 0;
  mkdirSync(join(cwd, 'tree'));
  writeFileSync(join(cwd, 'tree', 'system.txt'), SYSTEM_TEXT);
  writeFileSync(join(cwd, 'group.txt'), GROUP_TEXT);
  writeFileSync(join(cwd, 'system.raw'), Buffer.alloc(DISK_BYTES).fill(SYSTEM_TEXT, 0, SYSTEM_TEXT.length));
  const formatted = ran('mke2fs', '-q', '-F', '-t', 'ext4', '-b', '4096', '-L', 'demo', '-d', 'tree', 'system.raw');
  const disk = readFileSync(join(cwd, 'system.raw'));
  if (!formatted) disk.write(GROUP_TEXT, 4096);
  writeFileSync(join(cwd, 'group.raw'), disk);
  if (formatted) ran('debugfs', '-w', '-R', 'write group.txt group.txt', 'group.raw');
  console.log(
    formatted ? 'Made a demo disk with an ext4 file system.' : 'mke2fs is missing, so the demo disk holds plain text.',
  );
}

/** Adds whatever is missing, so that an interrupted first start does no harm. */
async function populate(store: Store, scratch: string): Promise<void> {
  const lacks = (rows: { name: string }[], name: string): boolean => !rows.some((row) => row.name === name);
  const { catalog } = store;
  if (lacks(catalog.groups(), 'class')) {
    makeDisks(scratch);
    if (lacks(catalog.images(), 'demo')) await importImage(store, 'demo', join(scratch, 'system.raw'));
    await createGroup(store, 'class', 'demo', join(scratch, 'group.raw'));
  }
  for (const name of ['pc1', 'pc2'])
    if (lacks(catalog.users(), name)) await createUser(store, name, { group: 'class' });
}

const store = new Store(FOLDER);
const scratch = mkdtempSync(join(tmpdir(), 'glassdisk-demo-'));
await populate(store, scratch).finally(() => rmSync(scratch, { recursive: true }));
store.close();

process.argv.splice(2, 0, '--store', FOLDER, 'serve');
await (await import('../src/cli/main.js')).main();
