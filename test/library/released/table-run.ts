// Runs a table's rows in a folder of their own. It sees glassdisk from outside, as another program would.
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import Database from 'better-sqlite3';
import { expect, onTestFinished } from 'vitest';
import { parse } from 'yaml';
import { runCommand } from '../../support/commands.js';
import { BLOCK, connect, eventually, ownPort, scratch } from '../../support/lab.js';
import { needNamespaces, needPrograms, skipBecause } from '../../support/needs.js';
import { BIN, start } from '../../support/programs.js';
import { actionOf, filledIn, jsonCheckOf } from './rows.js';
import { shapeOf } from './surface.js';

const PATH = `${resolve('test/netboot/group-scripts/fake')}:/usr/bin:${process.env.PATH}:/usr/sbin`;
const DRY_RUN = / --dry-run|(, )?dryRun: true/;
const NEEDED = / --?[\w-]+!(=\S+)?|\w+!: true/g;
/** The catalog's tables that a dry run or a refusal must leave alone. */
const KEPT = `images groups group_scripts versions drafts users room_members snapshots set_aside machines people
  personal_disks edges`.split(/\s+/);

export class TableRun {
  folder = scratch();
  launcher = ['env', '-C', this.folder, `PATH=${PATH}`, 'GLASSDISK_STORE=store'];
  bin = [process.execPath, BIN];
  values = { folder: this.folder, fixtures: resolve('test/fixtures') };
  /** By heading: the fields that have been printed or answered. */
  shapes = new Map();
  processes = [];
  client;

  constructor(context) {
    this.context = context;
  }

  async run(row) {
    for (const [, name] of row.matchAll(/\$(\w+Port)/g)) this.values[name] ??= await ownPort();
    const [text, ...checks] = filledIn(row, this.values).split(' => ');
    const real = text.replace(DRY_RUN, '');
    const needed = real.match(NEEDED) ?? [];
    for (const part of needed)
      await this.withoutEffect(real.replace(part, part.endsWith('!: true') ? part.replace('true', 'false') : ''), {
        isRefused: true,
      });
    if (real !== text) await this.withoutEffect(text);
    const attempt = async () => {
      const output = await this.act(real);
      for (const check of checks)
        await (real.endsWith(' &') ? eventually(() => this.check(check, output)) : this.check(check, output));
    };
    await (text.startsWith('until ') ? eventually(attempt) : attempt());
    if (this.client && needed.some((part) => part.includes('force'))) await this.steps.cut();
  }

  async withoutEffect(text, options) {
    const before = this.state();
    await this.act(text, options);
    expect(this.state(), `what "${text}" leaves`).toEqual(before);
    await this.client?.read(0, BLOCK);
  }

  state() {
    const [catalog, etc] = ['store/catalog.db', 'etc'].map((name) => join(this.folder, name));
    if (existsSync(etc)) return readdirSync(etc, { recursive: true });
    if (!existsSync(catalog)) return undefined;
    const database = new Database(catalog, { readonly: true });
    const rows = KEPT.map((table) => database.prepare(`SELECT * FROM ${table}`).all());
    database.close();
    return rows;
  }

  /** Returns a function that gives the output so far. */
  async act(text, { isRefused } = {}) {
    const action = actionOf(text);
    if (action.step) return this.step(action.step);
    if (action.background) return this.inBackground(this.startCommand(action));
    const { status, stdout, stderr = '' } = await (action.url ? this.request(action) : this.command(action));
    expect(status, `${text}\n${stdout}${stderr}`).toBe(isRefused ? (action.url ? 409 : 1) : action.status);
    if (/^[[{]/.test(stdout) && (action.url || action.uses.includes('--json')))
      this.shapes.set(action.heading, [...(this.shapes.get(action.heading) ?? []), ...shapeOf(JSON.parse(stdout))]);
    return () => stdout;
  }

  command(action) {
    const { words, variables, input } = action;
    // A process that is used again has no standard input, and `replay --scratch` cleans up as its process exits.
    if (!input && variables.length === 0 && !words.includes('--scratch')) return runCommand(words, this.launcher);
    return this.startCommand(action).ended;
  }

  startCommand({ words, variables, input }) {
    return this.start([...variables, ...this.bin, ...words], input);
  }

  start(words, input) {
    const [program, ...args] = this.launcher;
    const started = start(program, [...args, ...words]);
    started.child.stdin.on('error', () => {}).end(input && `${input}\n`);
    return started;
  }

  inBackground(started) {
    this.processes.push(started);
    // So that it ends its own children.
    onTestFinished(() => started.kill('SIGTERM'));
    return () => started.output.stdout + started.output.stderr;
  }

  async request({ method, url, body, login }) {
    const server = JSON.parse(readFileSync(join(this.folder, 'store/server.json'), 'utf8'));
    const isBoot = /^\/(boot\.|reconnect\.|machines\/)/.test(url);
    const inHex = login?.replace(/[^:]+/g, (part) => Buffer.from(part).toString('hex'));
    const isJson = typeof body === 'object';
    const response = await fetch((isBoot ? `http://127.0.0.1:${this.values.bootPort}` : server.url) + url, {
      method,
      headers: {
        ...(isBoot
          ? login && { authorization: `Basic ${btoa(inHex)}` }
          : { authorization: `Bearer ${login ?? server.token}` }),
        ...(isJson && { 'content-type': 'application/json' }),
      },
      body: isJson ? JSON.stringify(body) : body,
    });
    return { status: response.status, stdout: await response.text() };
  }

  async check(check, output) {
    const json = jsonCheckOf(check);
    if (json) {
      const found = JSON.parse((json.source ? await this.act(json.source) : output)());
      const pattern = parse(json.pattern);
      const candidates = Array.isArray(found) && !Array.isArray(pattern) ? found : [found];
      const isFound = candidates.some((candidate) => fits(candidate, pattern));
      expect(isFound, `${check}\nin ${JSON.stringify(found)}`).toBe(!json.isNegated);
    } else if (check.startsWith('/')) {
      const pattern = new RegExp(check.slice(1, -1), 's');
      expect(output()).toMatch(pattern);
      Object.assign(this.values, pattern.exec(output()).groups);
    } else await this.act(check);
  }

  async step(text) {
    const [name, ...args] = text.split(' ');
    if (name !== 'sh') return this.steps[name.slice(1)](...args);
    if (text.endsWith(' &')) return this.inBackground(this.start(['sh', '-c', `exec ${text.slice(3, -2)}`]));
    const { status, stdout, stderr } = await this.start(['sh', '-ec', text.slice(3)]).ended;
    expect(status, `${text}\n${stdout}${stderr}`).toBe(0);
    return () => stdout;
  }

  /** Uses the disk, and returns once the server has seen its client go. */
  async visit(name, use) {
    const client = await connect(`nbd://127.0.0.1:${this.values.nbdPort}/${name}`);
    await use(client, client.sizeBytes - BLOCK);
    await client.close();
    await eventually(async () => {
      const { stdout } = await this.request({ method: 'GET', url: '/api/connections' });
      expect(stdout).not.toContain(`"${name.split('/')[0]}"`);
    });
  }

  steps = {
    needs: (...needs) => {
      for (const need of needs) {
        if (!need.startsWith('/')) needPrograms(this.context, need);
        else if (!existsSync(need)) skipBecause(this.context, `${need} is not installed`);
      }
    },
    connect: async (name) => {
      this.client = await connect(`nbd://127.0.0.1:${this.values.nbdPort}/${name}`);
    },
    cut: async () => {
      await expect(this.client.read(0, BLOCK), 'a read by the client').rejects.toThrow();
      this.client = undefined;
    },
    write: (name, mark) => this.visit(name, (client, at) => client.write(at, Buffer.from(mark.padEnd(BLOCK, '\0')))),
    holds: (name, mark = '') =>
      this.visit(name, async (client, at) => expect(`${await client.read(at, BLOCK)}`.replaceAll('\0', '')).toBe(mark)),
    stop: async () => expect(await this.processes.shift().kill('SIGTERM')).toMatchObject({ status: 0 }),
    host: async () => {
      needNamespaces(this.context);
      const script = ['sh', 'test/cli/install/host.sh', process.cwd(), process.execPath, this.folder];
      const { child, output } = start('unshare', ['-rnmp', '--kill-child', '--mount-proc', ...script]);
      await eventually(() => expect(output.stdout, output.stderr).toBe('ready\n'));
      const enter = `--preserve-credentials -t ${child.pid} -U -n -m --pid=/proc/${child.pid}/ns/pid_for_children`;
      const environment = ['env', '-i', '-C', this.folder, 'PATH=/opt/bin:/usr/bin:/bin', 'HOME=/mnt/home'];
      this.launcher = ['nsenter', ...enter.split(' '), ...environment];
      this.bin = ['node', '/opt/glassdisk/dist/cli/bin.cjs'];
      // An installation records where the program is.
      this.command = (action) => this.startCommand(action).ended;
    },
  };
}

/** An object may have more fields than its pattern, but an array no more items. */
function fits(value, pattern) {
  if (pattern === null || typeof pattern !== 'object') return value === pattern;
  if (Array.isArray(pattern) && value?.length !== pattern.length) return false;
  return Object.entries(pattern).every(([key, part]) => fits(value?.[key], part));
}
