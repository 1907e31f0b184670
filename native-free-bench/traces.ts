// Finds the traces that the benchmarks use, and runs the simulator on them.

import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import type { JobResult } from '../src/simulator/results.js';
import { glassdisk } from './processes.js';

export const LAB_STORM = fileURLToPath(new URL('../traces/lab-storm.csv.gz', import.meta.url));
export const DESKTOP_SESSIONS = fileURLToPath(new URL('../traces/desktop-sessions.csv.gz', import.meta.url));

/** OLTP's numbers are pages and not places on a disk, so its blocks are sectors. */
const OTHER_TRACES = {
  'lab-morning.csv.gz': 4096,
  'win11-boot.csv.gz': 4096,
  'P3.lis.gz': 4096,
  'cloudphysics.csv.gz': 4096,
  'OLTP.lis.gz': 512,
};

export interface Trace {
  readonly name: string;
  readonly path: string;
  readonly blockBytes: number;
}

/** The lab storm, and those of the others that are in the folder named by GLASSDISK_TRACES. */
export function availableTraces(): Trace[] {
  const others = Object.entries(OTHER_TRACES).flatMap(([file, blockBytes]) => {
    const path = join(process.env.GLASSDISK_TRACES ?? '', file);
    if (existsSync(path)) return [{ name: file.split('.')[0], path, blockBytes }];
    console.log(`${file} is not in GLASSDISK_TRACES, so it is left out.`);
    return [];
  });
  return [{ name: 'lab-storm', path: LAB_STORM, blockBytes: 4096 }, ...others];
}

export function labMorning(): string | undefined {
  const path = join(process.env.GLASSDISK_TRACES ?? '', 'lab-morning.csv.gz');
  return existsSync(path) ? path : undefined;
}

export function sim(path: string, ...flags: string[]): JobResult[] {
  return JSON.parse(glassdisk('unused', 'sim', path, '--json', ...flags)).results;
}
