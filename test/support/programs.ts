// Runs glassdisk and other programs as real processes.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';
import { expect, onTestFinished } from 'vitest';
import { formatUri } from '../../src/nbd/uri.js';
import { parseAddress } from '../../src/transport/address.js';
import { runCommand } from './commands.js';
import { connect, eventually, ownPort } from './lab.js';

export const BIN = fileURLToPath(new URL('../../dist/cli/bin.cjs', import.meta.url));

export function start(program, args, options = {}) {
  const child = spawn(program, args, options);
  const output = { stdout: '', stderr: '' };
  for (const name of ['stdout', 'stderr']) {
    child[name].on('data', (text) => {
      output[name] += text;
    });
  }
  const ended = once(child, 'close').then(([status]) => ({ status, ...output }));
  const kill = (signal = 'SIGKILL') => {
    child.kill(signal);
    return ended;
  };
  onTestFinished(() => kill());
  return { child, output, ended, kill };
}

export function run(program, args, options) {
  const { child, ended } = start(program, args, options);
  child.stdin.end();
  return ended;
}

/** Checks that a program has succeeded. `words` name it if it has not. */
export function outputOf({ status, stdout, stderr }, words) {
  expect(status, `${words.join(' ')}\n${stdout}${stderr}`).toBe(0);
  return stdout;
}

/** Returns the output of a program that has to succeed. */
export async function succeed(program, args, options) {
  return outputOf(await run(program, args, options), [program, ...args]);
}

const cliProcess = (store, ...args) => run(process.execPath, [BIN, '--store', store, ...args]);

/** Runs a command in a process that is used again, unless it reads standard input or cleans up as its process exits. */
export function cli(store, ...args) {
  const needsOwnProcess = args.includes('-') || args.includes('replay');
  return needsOwnProcess ? cliProcess(store, ...args) : runCommand(['--store', store, ...args]);
}

export const cliOk = async (store, ...args) => outputOf(await cli(store, ...args), ['glassdisk', ...args]);

/** Returns the one line of a command that has to fail. */
export async function cliError(store, ...args) {
  const { status, stderr } = await cli(store, ...args);
  expect(status, args.join(' ')).toBe(1);
  expect(stderr).toMatch(/^glassdisk: [^\n]+\n$/);
  return stderr;
}

export async function serveProcess(store, ...flags) {
  const listen = flags.includes('--listen') ? [] : ['--listen', `127.0.0.1:${await ownPort()}`];
  const server = start(process.execPath, [
    BIN,
    '--store',
    store,
    'serve',
    '--admin',
    '127.0.0.1:0',
    ...listen,
    // A server claims its cache as it starts, which takes time.
    '--cache',
    '32MiB',
    ...flags,
  ]);
  await Promise.race([eventually(() => expect(server.output.stdout).toContain('Admin on')), server.ended]);
  expect(server.child.exitCode, server.output.stderr).toBe(null);
  const where = parseAddress(/Listening on (\S+)/.exec(server.output.stdout)[1]);
  const uri = (name) => formatUri(where, name);
  return { ...server, uri, port: where.port, connect: (name, options) => connect(uri(name), options) };
}
