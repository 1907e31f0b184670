// Puts one workload on one server, and returns requests per second.
import { execFile } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { promisify } from 'node:util';
import { NbdClient } from '../src/nbd/client.js';
import { Command } from '../src/nbd/protocol.js';
import { installed } from './processes.js';

export interface Workload {
  readonly name: string;
  readonly write?: boolean;
  readonly requestBytes: number;
  readonly depth: number;
}

export type Load = (uri: string, workload: Workload, seconds: number) => Promise<number>;

export const READ_WORKLOADS: readonly Workload[] = [
  { name: 'read 4 KiB, depth 1', requestBytes: 4096, depth: 1 },
  { name: 'read 4 KiB, depth 32', requestBytes: 4096, depth: 32 },
  { name: 'read 64 KiB, depth 8', requestBytes: 65_536, depth: 8 },
  { name: 'read 1 MiB, depth 4', requestBytes: 2 ** 20, depth: 4 },
];

export function chooseLoad(): Load {
  const useFio = installed('fio', '--enghelp=nbd');
  const generator = useFio ? 'fio' : "glassdisk's own client, because fio with its nbd engine is not installed";
  console.log(`The load comes from ${generator}.`);
  return useFio ? fioLoad : clientLoad;
}

const fioLoad: Load = async (uri, { write, requestBytes, depth }, seconds) => {
  const { stdout } = await promisify(execFile)('fio', [
    '--name=bench',
    '--ioengine=nbd',
    `--uri=${uri}`,
    `--rw=${write ? 'randwrite' : 'randread'}`,
    `--bs=${requestBytes}`,
    `--iodepth=${depth}`,
    '--time_based',
    `--runtime=${Math.round(seconds * 1000)}ms`,
    '--output-format=json',
  ]);
  // The nbd engine prints a line of its own before the report.
  const [job] = JSON.parse(stdout.slice(stdout.indexOf('{'))).jobs;
  return (write ? job.write : job.read).iops;
};

export const clientLoad: Load = async (uri, { write, requestBytes, depth }, seconds) => {
  const client = await NbdClient.connect(uri);
  const places = Math.floor(client.sizeBytes / requestBytes);
  const startMs = performance.now();
  let completed = 0;
  const lane = (resolve: (value: unknown) => void, reject: (error: Error) => void): void => {
    const data = randomBytes(requestBytes);
    const next = (error: Error | null): void => {
      const offset = Math.floor(Math.random() * places) * requestBytes;
      if (error) reject(error);
      else if (performance.now() - startMs > seconds * 1000) resolve(undefined);
      else {
        completed++;
        client.submit(write ? Command.write : Command.read, 0, offset, requestBytes, data, next);
      }
    };
    next(null);
  };
  await Promise.all(Array.from({ length: depth }, () => new Promise(lane)));
  const rate = (completed * 1000) / (performance.now() - startMs);
  await client.close();
  return rate;
};
