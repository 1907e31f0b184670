import { expect, test } from 'vitest';
import { clusterOf } from '../../../native-free-bench/papers/simulators.js';
import { sitePopularity } from '../../../native-free-bench/papers/site-popularity.js';
import { tune } from '../../../native-free-bench/papers/tuning.js';
import { choosePolicy } from '../../../src/cache/policy-selection/policy-choice.js';
import { loadReads } from '../../../src/cluster/simulator/reads.js';
import { siteNamed } from '../../../src/cluster/simulator/site.js';
import { TraceReader } from '../../../src/trace/reader.js';
import { MiB } from '../../support/lab.js';
import { range } from '../../support/policies.js';
import { traceWith } from '../../support/traces.js';

test.for([
  ['popularity', sitePopularity(choosePolicy('popularity'))],
  ['netshark', 'netshark'],
  ['cpcs+', 'cpcs+:readahead=0'],
])("with the site's log, %s fetches what only other servers have seen", async ([, policy]) => {
  // Four machines, each on a server of its own, read the same objects one after the other.
  const lines = range(0, 4).flatMap((machine) =>
    range(0, 100).map((object) => `${100 * machine + object / 2},pc${machine},1,read,system/a,${object * MiB},4096`),
  );
  const reads = await loadReads(new TraceReader(traceWith(...lines)));
  const hits = (sharedLog) =>
    clusterOf(reads, { servers: 4, policy, site: siteNamed('campus', { sharedLog }) }).run().requestHitRatio;
  expect(hits(0)).toBe(0);
  expect(hits(1)).toBeGreaterThan(0.4);
});

test('tuning gives a large space no more tries than a small one, and keeps the start unless it is beaten', () => {
  const tried = (length) => {
    const labels = new Set();
    const values = Array.from({ length }, (_, value) => value);
    expect(tune('start', { a: values, b: values }, (label) => (labels.add(label) ? 0 : 1))).toBe('start');
    return labels.size;
  };
  expect([tried(4), tried(20)]).toEqual([12, 12]);
  expect(tune('start', { a: [1, 2, 3] }, (label) => Number(label.endsWith('2')))).toBe('start:a=2');
});
