// The networks and servers that a cluster is simulated on.
import { amount, count } from '../../cache/parameters.js';
import { valuesFor } from '../../cache/settings-text.js';

const rate = (description: string, value: number): ReturnType<typeof amount> => amount(description, value, 1, 1e15);

export const SITE_PARAMETERS = {
  clientBitsPerSecond: rate("the speed of each machine's link", 1e9),
  serverBitsPerSecond: rate("the speed of a server's link to its machines", 1e10),
  nodeBitsPerSecond: rate("the speed of a cache node's link", 1e10),
  originBitsPerSecond: rate("the speed of the origin's link, which all servers share", 1e9),
  hopSeconds: amount('the delay of one network hop', 5e-5, 0, 60),
  clientHops: count('the number of hops from a machine to its server', 1, 255, 0),
  nodeHops: count('the number of hops from a server to a cache node', 2, 255, 0),
  originHops: count('the number of hops from a server to the origin', 6, 255, 0),
  clientKm: amount('the distance from a machine to its server', 0.1, 0, 1e6),
  originKm: amount('the distance from a server to the origin', 100, 0, 1e6),
  clientKmPerSecond: rate('the speed of a signal between a machine and its server', 231_000),
  originKmPerSecond: rate('the speed of a signal between a server and the origin', 205_000),
  requestBytes: count('the size of a request', 50, 2 ** 20),
  requestSeconds: amount('the time that a server takes to handle a request', 2e-5, 0, 60),
  commandSeconds: amount('the time that a cache command takes on the node, and again on the server', 3e-5, 0, 60),
  serveBytesPerSecond: rate('how fast a server sends data from its memory', 1.5e9),
  diskBytesPerSecond: rate("the read speed of the origin's store and of an edge's disk cache", 1e9),
  waits: count(
    "1 makes a machine wait for each read before it sends the next; 0 sends reads at the trace's times",
    1,
    1,
    0,
  ),
  spread: count(
    '1 spreads the layers over the servers, each of which is the origin for its share; 0 keeps them on one origin',
    0,
    1,
    0,
  ),
  sharedLog: count(
    "1 lets each server's policy learn from the others' reads, as edges do; 0 leaves it with its own",
    1,
    1,
    0,
  ),
  lambda: amount('the cost of copying one chunk to a node', 60, 1e-6, 1e9),
  mu: amount('the cost of keeping one chunk on a node for a second', 1, 1e-9, 1e9),
};
export type Site = Readonly<Record<keyof typeof SITE_PARAMETERS, number>>;

export const SITES: Readonly<Record<'campus' | 'netshark', Partial<Site>>> = {
  campus: {},
  /** The paper's Table 6. */
  netshark: {
    clientBitsPerSecond: 5e5,
    originBitsPerSecond: 155e6,
    hopSeconds: 0.015,
    clientHops: 6,
    originHops: 18,
    clientKm: 20,
    originKm: 1000,
    serveBytesPerSecond: 43.1e6,
    diskBytesPerSecond: 43.1e6,
    spread: 1,
  },
};

export function siteNamed(name: keyof typeof SITES, changes: Readonly<Record<string, number>> = {}): Site {
  return valuesFor('Site', { name, parameters: SITE_PARAMETERS }, { ...SITES[name], ...changes });
}
