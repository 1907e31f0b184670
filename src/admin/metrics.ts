// The metrics for Prometheus. The server keeps its own counts, which each scrape copies into a new registry. So the
// path of a request never calls prom-client.
import { Counter, Gauge, type Metric, Registry } from 'prom-client';
import type { Counts } from '../cache/counts.js';
import { LATENCY_BOUNDS_SECONDS } from '../cache/read-latency.js';
import type { DiskServer } from '../server/disk-server.js';
import type { Stats } from '../server/stats.js';
import { BLOCK_BYTES } from '../vdisk/blocks.js';

const COUNTERS: Readonly<Record<keyof Counts, [name: string, help: string]>> = {
  reads: ['read_blocks', 'Blocks of 4 KiB that clients read.'],
  zeroBlocks: ['zero_blocks', 'Blocks read that no layer stores.'],
  hits: ['hit_blocks', 'Blocks read that were in the cache or on their way.'],
  lateHits: ['late_hit_blocks', 'Hits that waited for a fetch under way.'],
  storeBlocks: ['store_blocks', 'Blocks fetched from the store.'],
  storeReads: ['store_reads', 'Reads of the store.'],
  prefetchedBlocks: ['prefetched_blocks', 'Blocks fetched ahead of any client.'],
  usedPrefetches: ['used_prefetch_blocks', 'Prefetched blocks that a client then read.'],
};

/** What has to be read from the store. */
interface StoreReadings {
  readonly problems: number;
  readonly freeBytes: number;
  readonly backupAgeSeconds: number | undefined;
}

/** A value, none, or one for each value of a label. */
type Samples = number | undefined | { readonly label: string; readonly values: readonly [string, number][] };

export function metricsOf(server: DiskServer, { problems, freeBytes, backupAgeSeconds }: StoreReadings): Registry {
  const stats = server.stats();
  const { user, system } = process.cpuUsage();
  const registry = new Registry();
  for (const metric of [
    ...cacheMetrics(stats),
    ...clusterMetrics(stats),
    gauge('glassdisk_uptime_seconds', 'Time since the server started.', stats.uptimeSeconds),
    gauge('glassdisk_connections', 'Open NBD connections.', stats.connections),
    gauge('glassdisk_connected_users', 'Disks with a connection.', server.exports.connectedUsers),
    counter(
      'glassdisk_lost_write_boots_total',
      'Boots that were ended because unflushed writes may be lost.',
      server.exports.lostBoots,
    ),
    gauge('glassdisk_problems', 'Faults of the server that /health reports.', problems),
    gauge('glassdisk_store_free_bytes', "Room on the store's file system.", freeBytes),
    gauge(
      'glassdisk_backup_age_seconds',
      'Time since the start of the last backup that succeeded. Absent if there is none.',
      backupAgeSeconds,
    ),
    gauge('process_resident_memory_bytes', 'Resident memory.', process.memoryUsage.rss()),
    counter('process_cpu_seconds_total', 'Processor time.', (user + system) / 1e6),
  ])
    registry.registerMetric(metric);
  return registry;
}

function cacheMetrics(stats: Stats): Metric[] {
  const shadowed = (field: 'reads' | 'hits' | 'storeBlocks'): Metric =>
    counter(`glassdisk_shadow_${COUNTERS[field][0]}_total`, `For each shadow policy: ${COUNTERS[field][1]}`, {
      label: 'policy',
      values: (stats.shadows?.policies ?? []).map((policy) => [policy.label, policy[field]]),
    });
  return [
    ...Object.entries(COUNTERS).map(([field, [name, help]]) =>
      counter(`glassdisk_${name}_total`, help, stats[field as keyof Counts]),
    ),
    latencyHistogram(stats.latency),
    counter('glassdisk_warmed_blocks_total', 'Blocks fetched by the warm-up.', stats.warmedBlocks),
    gauge('glassdisk_cache_bytes', 'Capacity of the cache.', stats.cacheBlocks * BLOCK_BYTES),
    gauge('glassdisk_cache_resident_bytes', 'Cache in use.', stats.residentBlocks * BLOCK_BYTES),
    gauge('glassdisk_cache_queue_bytes', 'Cache in use by each queue of cpcs and cpcs+.', {
      label: 'queue',
      values: Object.entries(stats.occupancy ?? {}).map(([queue, blocks]) => [queue, blocks * BLOCK_BYTES]),
    }),
    gauge('glassdisk_policy_info', 'The policy outside an A/B.', {
      label: 'policy',
      values: [[`${stats.policyLabel}`, 1]],
    }),
    shadowed('reads'),
    shadowed('hits'),
    shadowed('storeBlocks'),
  ];
}

function clusterMetrics({ edgeBytes, tiers }: Stats): Metric[] {
  return [
    counter('glassdisk_edge_sent_bytes_total', 'Chunks sent to edges.', edgeBytes),
    counter(
      'glassdisk_tier_chunks_total',
      'Chunks of sealed layers by where they came from, and those that failed verification.',
      {
        label: 'tier',
        values: tiers
          ? (['disk', 'cluster', 'source', 'rejected'] as const).map((tier) => [tier, tiers[`${tier}Chunks`]])
          : [],
      },
    ),
    gauge('glassdisk_cluster_nodes_up', 'Nodes of the shared cache that answer.', tiers?.cluster?.nodesUp ?? 0),
    counter(
      'glassdisk_cluster_failures_total',
      'Commands to the shared cache that failed.',
      tiers?.clusterFailures ?? 0,
    ),
  ];
}

/** prom-client's Histogram takes only single observations. A registry asks no more of a metric than `name` and `get`. */
function latencyHistogram({ buckets, seconds, count }: Stats['latency']): Metric {
  const name = 'glassdisk_read_latency_seconds';
  const help = 'Time until the bytes of a read were ready, for one read in seven.';
  let below = 0;
  const values = [
    ...buckets.map((inBucket, index) => {
      below += inBucket;
      return { metricName: `${name}_bucket`, labels: { le: LATENCY_BOUNDS_SECONDS[index] ?? '+Inf' }, value: below };
    }),
    { metricName: `${name}_sum`, labels: {}, value: seconds },
    { metricName: `${name}_count`, labels: {}, value: count },
  ];
  return { name, get: async () => ({ name, help, type: 'histogram', values }) } as unknown as Metric;
}

function counter(name: string, help: string, samples: Samples): Metric {
  return filled(Counter, name, help, samples);
}

function gauge(name: string, help: string, samples: Samples): Metric {
  return filled(Gauge, name, help, samples);
}

function filled(Kind: typeof Counter | typeof Gauge, name: string, help: string, samples: Samples): Metric {
  const metric = new Kind({
    name,
    help,
    labelNames: typeof samples === 'object' ? [samples.label] : [],
    registers: [],
  });
  if (samples === undefined) metric.remove();
  else if (typeof samples === 'number') metric.inc(samples);
  else for (const [label, value] of samples.values) metric.labels(label).inc(value);
  return metric;
}
