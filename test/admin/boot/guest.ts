// The programs of a running system, in a folder that stands in for its /run/glassdisk.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { cpSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { onTestFinished } from 'vitest';
import { scratch } from '../../support/lab.js';

/** For the rules of a classroom's machines, since a guest's requests come from the first of these. */
export const ADDRESSES = ['127.0.0.1', '127.0.1.1', '127.0.1.2'];

/** `script` is the machine's boot script, and `files` are added to the folder. */
export function guestOf(script, files = {}, env = {}) {
  const folder = scratch();
  for (const name of ['reconnect', 'session'])
    cpSync(new URL(`../../../assets/${name}`, import.meta.url), folder, { recursive: true });
  for (const [name, contents] of Object.entries({ boot: script, ...files }))
    writeFileSync(join(folder, name), contents, { mode: 0o755 });
  const start = (name, ...args) => {
    const child = spawn('perl', [join(folder, name), ...args], {
      // Some of the programs write to the home.
      env: { ...process.env, HOME: folder, PATH: `${folder}:${process.env.PATH}`, ...env },
    });
    onTestFinished(() => void child.kill());
    return child;
  };
  return {
    folder,
    start,
    async ask(path, input = '') {
      const child = start('ask', path);
      child.stdin.end(input);
      const [stdout, stderr, [status]] = await Promise.all([
        text(child.stdout),
        text(child.stderr),
        once(child, 'exit'),
      ]);
      return { status, stdout, stderr };
    },
  };
}
