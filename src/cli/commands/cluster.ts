// The commands for the cache that servers share, and for simulating a site with many servers.

import { formatSize, parseSize } from '../../base/sizes.js';
import { DEFAULT_POLICY } from '../../cache/policies/registry.js';
import { withPolicyLoaded } from '../../cache/policy-selection/custom-policies.js';
import { chooseLivePolicy } from '../../cache/policy-selection/policy-choice.js';
import { choosePlacement, PLACEMENTS, type PlacementChoice } from '../../cluster/placements/registry.js';
import type { ClusterResult } from '../../cluster/simulator/cluster-simulation.js';
import { SITES, siteNamed } from '../../cluster/simulator/site.js';
import { choice, count, orElse, seconds, settings, size, text } from '../../operations/arguments.js';
import { percent } from '../../simulator/text-report.js';
import { TraceReader } from '../../trace/reader.js';
import { listOf, names, parsed, port } from '../arguments.js';
import { command, json } from '../command.js';
import { printDefinitions, printJson, printList } from '../output.js';
import { Progress } from '../progress.js';
import { untilSignalled } from '../signals.js';
import { printNotes, TRACE } from '../trace-input.js';

/** The same as the default cache of a real server. */
const DEFAULT_CACHE_BYTES = 256 * 2 ** 20;

const NODES = {
  nodes: orElse(3, count('--nodes <count>', 'the number of nodes in the shared cache')),
  nodeMemory: orElse('1GiB', size('--node-memory <size>', "each node's memory")),
};

export const CLUSTER_COMMANDS = [
  command({
    name: 'cluster start',
    summary: "run a Redis Cluster on this machine's loopback, until SIGTERM or Ctrl-C",
    examples: ['--nodes 3 --node-memory 512MiB'],
    arguments: {
      ...NODES,
      port: orElse(
        7000,
        parsed('--port <port>', "the first node's port, from which the others count up; 0 takes any free ports", port),
      ),
      program: orElse('redis-server', text('--program <name>', 'the server program, such as valkey-server')),
    },
    async run(flags) {
      const signalled = untilSignalled();
      const { startLocalCluster } = await import('../../cluster/tiers/local-cluster.js');
      const started = await startLocalCluster({ ...flags, firstPort: flags.port, memoryBytes: flags.nodeMemory });
      console.log(`The cluster is up. To use it: glassdisk serve --cache-cluster ${started.url}`);
      await signalled;
      await started.stop();
    },
  }),
  command({
    name: 'cluster placements',
    summary: "list the placements, or one placement's parameters",
    examples: ['rssd'],
    arguments: { name: text('[name]'), json },
    run: ({ name, json }) => printDefinitions(PLACEMENTS, name && choosePlacement(name).name, json),
  }),
  command({
    name: 'cluster sim',
    summary: 'simulate edges, a shared cache and the networks between them, on a trace',
    examples: ['traces/lab-storm.csv.gz --servers 4 --machines 140 --placement none,hash,rssd'],
    arguments: {
      ...TRACE,
      ...NODES,
      servers: orElse(2, count('--servers <count>', 'the number of edge servers')),
      machines: count(
        '--machines <count>',
        'the number of machines; each replays one from the trace (default: as many as the trace has)',
      ),
      within: orElse(0, seconds('--within <seconds>', 'delay the start of each machine by up to this time')),
      policy: names('--policy <names>', "the edges' policies, with commas (default: cpcs+)"),
      cache: parsed('--cache <sizes>', "each edge's memory, with commas (default: 256MiB)", listOf(parseSize)),
      edgeCache: orElse(0, size('--edge-cache <size>', "each edge's disk cache")),
      placement: names('--placement <names>', 'placements, with commas; "none" means no shared cache (default: all)'),
      site: orElse(
        'campus',
        choice(
          '--site <name>',
          'a preset for the speeds of the networks and servers',
          Object.keys(SITES) as (keyof typeof SITES)[],
        ),
      ),
      param: settings('--param <name=value>', 'change a parameter of the site; repeatable'),
      json,
    },
    async run({ trace: path, ...flags }) {
      const { ClusterSimulation } = await import('../../cluster/simulator/cluster-simulation.js');
      const { loadReads } = await import('../../cluster/simulator/reads.js');
      const { servers, machines, nodes, cache = [DEFAULT_CACHE_BYTES], placement = ['all'] } = flags;
      const changes = flags.param ?? {};
      const site = siteNamed(flags.site, changes);
      const policies = (await Promise.all((flags.policy ?? [DEFAULT_POLICY]).map(withPolicyLoaded))).map((text) =>
        chooseLivePolicy(text),
      );
      const placements = placement
        .flatMap((text) => (text === 'all' ? ['none', ...PLACEMENTS.map(({ name }) => name)] : [text]))
        .map((text) => placementForSite(text, changes));
      const reader = new TraceReader(path, flags);
      const reads = await loadReads(reader);
      const common = {
        site,
        servers,
        machines,
        nodes,
        withinSeconds: flags.within,
        edgeCacheBytes: flags.edgeCache,
        nodeBytes: flags.nodeMemory,
      };
      const scenarios = policies.flatMap((policy) =>
        cache.flatMap((cacheBytes) => placements.map((each) => ({ ...common, policy, cacheBytes, placement: each }))),
      );
      const progress = new Progress();
      const results = scenarios.map((scenario, done) => {
        progress.show(`Simulating: ${done + 1} of ${scenarios.length}`);
        return new ClusterSimulation(reads, scenario).run();
      });
      progress.clear();
      printNotes(reader.notes());
      if (flags.json) printJson({ site, results });
      else printResults(results);
    },
  }),
];

/** Site parameters that the placement also has, such as the costs lambda and mu, are passed on to it. */
function placementForSite(text: string, changes: Readonly<Record<string, number>>): PlacementChoice | undefined {
  if (text === 'none') return undefined;
  const { parameters } = choosePlacement(text);
  return choosePlacement(
    text,
    Object.fromEntries(Object.entries(changes).filter(([key]) => Object.hasOwn(parameters, key))),
  );
}

function printResults(results: readonly ClusterResult[]): void {
  const digits = (value: number): string => `${Number(value.toPrecision(3))}`;
  const ofCluster =
    (show: (cluster: NonNullable<ClusterResult['cluster']>) => string) =>
    ({ cluster }: ClusterResult): string =>
      cluster ? show(cluster) : '-';
  printList(results, false, '', {
    policy: ({ policy }) => policy,
    cache: ({ cacheBytes }) => formatSize(cacheBytes),
    placement: ({ placement }) => placement,
    hits: ({ hitRatio }) => percent(hitRatio),
    'mean ms': ({ latencyMs }) => digits(latencyMs.mean),
    'p99 ms': ({ latencyMs }) => digits(latencyMs.p99),
    'wait s': ({ sessionWaitSeconds }) => digits(sessionWaitSeconds),
    origin: ({ originBytes, distinctBytes }) =>
      `${formatSize(originBytes)} (${(originBytes / Math.max(1, distinctBytes)).toFixed(2)}x)`,
    'node hits': ofCluster(({ hitRatio }) => percent(hitRatio)),
    'node traffic': ofCluster(({ bytes }) => formatSize(bytes)),
    'cross-node': ofCluster(({ crossNodeShare }) => percent(crossNodeShare)),
    imbalance: ofCluster(({ imbalance }) => imbalance.toFixed(2)),
    cost: ofCluster(
      ({ transferCost, cachingCost }) => `${transferCost.toExponential(2)} + ${cachingCost.toExponential(2)}`,
    ),
  });
  console.log('\nThese figures are simulated. The cost is that of transfers, and of caching.');
}
