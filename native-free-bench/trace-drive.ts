// Drives the reads of a recorded trace through a policy, without bytes. Prefetches are instant.
import { readFileSync } from 'node:fs';
import { gunzipSync } from 'node:zlib';
import { blockKey } from '../src/cache/block-key.js';
import { Directory } from '../src/cache/directory.js';
import type { PolicyChoice } from '../src/cache/policies/registry.js';
import type { LayerClass } from '../src/cache/policy.js';
import { NO_SLOT } from '../src/key-table.js';
import { createInlineMiner } from '../src/mining/miner.js';
import { blockAt, blocksFor } from '../src/vdisk/blocks.js';

const HEADER = 'time,client,session,op,layer,offset,length';
const ROW = /^([\d.]+),([^,]+),[^,]*,(read|write|flush|trim|zero),((system|group|user)\/[^,]+),(\d+),(\d+)$/;

export interface TraceRead {
  readonly timeSeconds: number;
  readonly client: number;
  readonly layerClass: LayerClass;
  readonly firstKey: number;
  readonly blocks: number;
}

export interface DriveResult {
  readonly reads: number;
  readonly hits: number;
  readonly storeBlocks: number;
  readonly policyStats: Record<string, number>;
}

export function loadLabStorm(): TraceRead[] {
  const path = new URL('../traces/lab-storm.csv.gz', import.meta.url);
  const [header, ...rows] = gunzipSync(readFileSync(path)).toString().trimEnd().split('\n');
  if (header !== HEADER) throw new Error(`${path} does not start with the line ${HEADER}`);
  const numbers = new Map<string, number>();
  const numberOf = (name: string): number => numbers.get(name) ?? numbers.set(name, numbers.size).size - 1;
  return rows.flatMap((row, index): TraceRead[] => {
    const [, time, client, op, layer, layerClass, offset, length] = ROW.exec(row) ?? [];
    if (!op) throw new Error(`Line ${index + 2} of ${path} is not of the form ${HEADER}`);
    if (op !== 'read') return [];
    const first = blockAt(Number(offset));
    return [
      {
        timeSeconds: Number(time),
        client: numberOf(client),
        layerClass: layerClass as LayerClass,
        firstKey: blockKey(numberOf(layer), first),
        blocks: blocksFor(Number(offset) + Number(length)) - first,
      },
    ];
  });
}

export function drive(trace: readonly TraceRead[], choice: PolicyChoice, cacheBlocks: number): DriveResult {
  let reads = 0;
  let hits = 0;
  let prefetched = 0;
  const backing = { holds: () => true, prefetch: () => prefetched++, vacated() {} };
  const directory = new Directory(cacheBlocks, (cache) => choice.create(cache, createInlineMiner), backing);
  for (const { timeSeconds, client, layerClass, firstKey, blocks } of trace) {
    directory.policy.beginRead?.(client, timeSeconds);
    for (let index = 0; index < blocks; index++) if (directory.access(firstKey + index, layerClass) !== NO_SLOT) hits++;
    directory.policy.endRead?.();
    reads += blocks;
  }
  return { reads, hits, storeBlocks: reads - hits + prefetched, policyStats: directory.policy.stats?.() ?? {} };
}
