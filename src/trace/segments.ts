// The files that a server's recorder writes into a folder.
import { readdirSync } from 'node:fs';
import { join } from 'node:path';

const SEGMENT = /^trace-\d{8}T\d{9}Z\.csv\.gz$/;

export function segmentName(date: Date): string {
  return `trace-${date.toISOString().replace(/[-:.]/g, '')}.csv.gz`;
}

/** Oldest first. */
export function segmentsIn(folder: string): string[] {
  return readdirSync(folder)
    .filter((name) => SEGMENT.test(name))
    .sort()
    .map((name) => join(folder, name));
}
