// Finds the device that behaves like a real store, by timing reads at random places in it.
import { setTimeout as sleep } from 'node:timers/promises';
import { GlassdiskError, type Log } from '../../base/errors.js';
import { formatSize } from '../../base/sizes.js';
import { BLOCK_BYTES, blockAt, STRIDE_BYTES } from '../../vdisk/blocks.js';
import type { Device } from './device.js';
import { type MeasuredStore, openMeasuredStore } from './measured-store.js';

/** A smaller store is read over and over, and would be in some cache. */
const MIN_STORE_BYTES = 4 * STRIDE_BYTES;
/** Bandwidth shows in the difference between this size and a stride, which is the most that a server reads. */
const MEDIUM_BYTES = STRIDE_BYTES / 4;
/** Small reads in flight while parallelism is measured. A server keeps no more than about this many at its store. */
const DEEP_QUEUE = 64;
/** Large reads in flight while bandwidth is measured: 8 MiB, as much as a server's prefetches. */
const BULK_QUEUE = 8;
/** The time is shared by this many steps, one of which only warms up. */
const STEPS = 7;
/** The smallest burst that is looked for. */
const MIN_BURST_BYTES = 64 * 1024;
/** And the largest. */
const MAX_BURST_BYTES = BULK_QUEUE * STRIDE_BYTES;
/** Each size of burst is tried this often, and the median counts. */
const BURST_TRIES = 3;

/** Reads for about `seconds`, or longer if single reads are slow. */
export async function measureDevice(location: string, seconds: number, warn: Log): Promise<Device> {
  const store = await openMeasuredStore(location, STRIDE_BYTES, warn);
  try {
    if (store.sizeBytes < MIN_STORE_BYTES) {
      throw new GlassdiskError(
        `${location} has only ${formatSize(store.sizeBytes)}. Measuring takes at least ${formatSize(MIN_STORE_BYTES)}.`,
      );
    }
    return await measure(store, seconds / STEPS);
  } finally {
    await store.close();
  }
}

async function measure(store: MeasuredStore, stepSeconds: number): Promise<Device> {
  const singleSeconds = async (bytes: number): Promise<number> =>
    (await load(store, bytes, 1, stepSeconds)).medianSeconds;
  // This opens a linked export's further connections, and lets Node compile the code.
  await load(store, BLOCK_BYTES, DEEP_QUEUE, stepSeconds);
  const latencySeconds = await singleSeconds(BLOCK_BYTES);
  // Little's law: the reads in service are the rate at which they end, times the time that one takes.
  // It comes out low where bandwidth or the processor limits that rate.
  const inService = (await load(store, BLOCK_BYTES, DEEP_QUEUE, stepSeconds)).perSecond * latencySeconds;
  // A store that serves one read at a time never reaches its bandwidth, which shows in what further bytes cost.
  const furtherSeconds = (await singleSeconds(STRIDE_BYTES)) - (await singleSeconds(MEDIUM_BYTES));
  const bytesPerSecond = Math.max(
    furtherSeconds > 0 ? (STRIDE_BYTES - MEDIUM_BYTES) / furtherSeconds : 0,
    (await load(store, STRIDE_BYTES, BULK_QUEUE, stepSeconds)).perSecond * STRIDE_BYTES,
  );
  const parallelism = Math.min(DEEP_QUEUE, Math.max(1, Math.round(inService)));
  const steady = { latencySeconds, bytesPerSecond: Math.ceil(bytesPerSecond), parallelism };
  return { ...steady, burstBytes: await measureBurst(store, steady) };
}

/** Asks for more and more at once after a pause, and sees how much of it comes sooner than the bandwidth allows. */
async function measureBurst(store: MeasuredStore, steady: Omit<Device, 'burstBytes'>): Promise<number> {
  const { latencySeconds, bytesPerSecond, parallelism } = steady;
  let burstBytes = 0;
  for (let bytes = MIN_BURST_BYTES; bytes <= MAX_BURST_BYTES; bytes *= 2) {
    const reads = Math.ceil(bytes / STRIDE_BYTES);
    const times: number[] = [];
    while (times.length < BURST_TRIES) {
      await sleep((1000 * bytes) / bytesPerSecond);
      times.push(Math.max(...(await Promise.all(Array.from({ length: reads }, () => timeRead(store, bytes / reads))))));
    }
    const paidSeconds = Math.max(0, medianOf(times) - latencySeconds * Math.ceil(reads / parallelism));
    burstBytes = Math.max(burstBytes, Math.round(bytes - paidSeconds * bytesPerSecond));
    if (burstBytes < bytes / 2) break;
  }
  return burstBytes;
}

/** Keeps `depth` reads in flight for a while. */
async function load(
  store: MeasuredStore,
  bytes: number,
  depth: number,
  seconds: number,
): Promise<{ medianSeconds: number; perSecond: number }> {
  const startMs = performance.now();
  const elapsedSeconds = (): number => (performance.now() - startMs) / 1000;
  const times: number[] = [];
  const reader = async (): Promise<void> => {
    do times.push(await timeRead(store, bytes));
    while (elapsedSeconds() < seconds);
  };
  await Promise.all(Array.from({ length: depth }, reader));
  return { perSecond: times.length / elapsedSeconds(), medianSeconds: medianOf(times) };
}

/** The place is not seeded, so that a second run does not find the first one's reads in a cache. */
async function timeRead(store: MeasuredStore, bytes: number): Promise<number> {
  const offset = blockAt(Math.random() * (store.sizeBytes - bytes)) * BLOCK_BYTES;
  const startMs = performance.now();
  await store.read(offset, bytes);
  return (performance.now() - startMs) / 1000;
}

function medianOf(values: readonly number[]): number {
  return Float64Array.from(values).sort()[values.length >> 1];
}
