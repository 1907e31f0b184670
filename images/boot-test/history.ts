// Snapshots and backups of a home that a guest has mounted, and the files that can be had from them.
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { glassdisk } from '../../native-free-bench/processes.js';
import type { Guest } from './guest.js';
import { type Lab, scratchFolder } from './lab.js';

const LINES_PER_FILE = 10_000;

const json = <Row>(lab: Lab, ...args: string[]): Row[] => JSON.parse(glassdisk(lab.store, ...args, '--json'));

const namesIn = (lab: Lab, ...source: string[]): string[] =>
  json<{ name: string }>(lab, 'disk', 'files', ...source).map(({ name }) => name);

function fetched(lab: Lab, disk: string, path: string, ...source: string[]): string {
  const target = join(scratchFolder(), 'file');
  lab.show('disk', 'fetch', disk, path, target, ...source);
  return readFileSync(target, 'utf8');
}

/** The guest writes the files 1, 2, 3 and so on, each full of its own number, from before the snapshot until after it. */
export async function snapshotWhileWriting(lab: Lab, guest: Guest, home: string): Promise<void> {
  const contents = `yes $n | head -n ${LINES_PER_FILE}`;
  const writer = `n=0; until [ -e /tmp/stop ]; do n=$((n+1)); ${contents} > ~/busy/$n; sync; done; touch /tmp/stopped`;
  const threeMore = 'n=$(ls ~/busy | wc -l); until [ -e ~/busy/$((n+3)) ]; do sleep 0.2; done';
  await guest.run(`mkdir ~/busy; (${writer}) > /dev/null 2>&1 &`);
  await guest.run(threeMore);
  lab.show('disk', 'snapshot', home, 'busy');
  await guest.run(`${threeMore}; touch /tmp/stop; until [ -e /tmp/stopped ]; do sleep 0.2; done`);
  // Past the guest's cache, so that the blocks come from both sides of the snapshot.
  const compare = `${contents} | cmp - <(dd if=$n iflag=direct bs=64K status=none)`;
  await guest.expectOutput(`cd ~/busy; for n in *; do ${compare}; done; echo compared`, /^compared$/);

  const kept = namesIn(lab, home, '/busy', '--snapshot', 'busy').length;
  const written = namesIn(lab, home, '/busy').length;
  assert.ok(kept >= 2 && kept < written, `The snapshot has ${kept} of ${written} files.`);
  // The last may be only begun.
  for (const number of [1, kept - 1])
    assert.equal(fetched(lab, home, `/busy/${number}`, '--snapshot', 'busy'), `${number}\n`.repeat(LINES_PER_FILE));
  console.log(`The snapshot has ${kept} of the ${written} files that the guest wrote.`);
}

export async function fetchDeletedFile(lab: Lab, guest: Guest, home: string): Promise<void> {
  const folder = scratchFolder();
  await guest.expectOutput('echo my thesis > ~/thesis && sync && echo saved', /^saved$/);
  lab.show('backup', folder);
  // With its blocks trimmed, nothing of it is left on the disk.
  await guest.expectOutput(`rm ~/thesis && sync && su - -c "fstrim $HOME" && echo deleted`, /^deleted$/);
  lab.show('backup', folder);
  await guest.expectOutput('echo later work > ~/later && sync && echo saved', /^saved$/);
  lab.show('backup', folder);

  const runs = json<{ startedAt: string }>(lab, 'backups').map(({ startedAt }) => startedAt);
  const own = (at: string): string[] => namesIn(lab, home, '/', '--at', at).filter((name) => /thesis|later/.test(name));
  assert.deepEqual(runs.map(own), [['thesis'], [], ['later']]);
  assert.equal(fetched(lab, home, '/thesis', '--at', runs[0]), 'my thesis\n');
  process.stdout.write(glassdisk(folder, 'check'));
}
