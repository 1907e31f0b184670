// What an origin does to its edge servers.
import { someOf } from '../../base/names.js';
import { formatSize } from '../../base/sizes.js';
import type { EdgeStatus } from '../../cluster/edges/origin.js';
import { removeEdge } from '../../cluster/edges/remove-edge.js';
import { EdgeRegistry } from '../../store/catalog/cluster/edge-registry.js';
import { callServer, runningServer } from '../../store/server-client.js';
import { flag } from '../arguments.js';
import { table } from '../display.js';
import { operation } from '../operation.js';
import { LASTING_ACCESS, name } from '../shared.js';

export const EDGES = [
  operation({
    name: 'edge add',
    summary: 'admit an edge, and print its token, which is shown only once',
    examples: ['room1 > room1.token'],
    arguments: { name, renew: flag('--renew', 'replace the token of an edge that exists') },
    effect: 'creates',
    noRoute: LASTING_ACCESS,
    async run({ name, renew }, { store, note }) {
      const token = new EdgeRegistry(store.catalog).add(name, renew);
      note('The token is shown only now. On the edge, run: glassdisk serve --origin URL --origin-token-file FILE');
      return { token, report: [`Made a token for the edge ${name}.`] };
    },
    show: ({ token }) => token,
  }),
  operation({
    name: 'edge list',
    summary: 'list the edges, whether each is connected, and the disks that live on it',
    effect: 'reads',
    async run(_, { store: { catalog, folder }, live }): Promise<EdgeStatus[]> {
      if (live) return catalog.read(() => live.server.origin.status());
      catalog.checkIsOrigin();
      const server = runningServer(folder);
      if (server) return callServer(server, 'GET', '/api/edges');
      const registry = new EdgeRegistry(catalog);
      const away = { connected: false, address: null, sentBytes: 0 };
      return registry.all().map(({ name }) => ({ name, users: registry.usersOf(name), ...away }));
    },
    show: (edges) =>
      table(edges, 'No edges. Add one with: glassdisk edge add NAME', {
        NAME: ({ name }) => name,
        CONNECTED: ({ connected, address }) => (connected ? `from ${address}` : 'no'),
        SENT: ({ sentBytes }) => formatSize(sentBytes),
        DISKS: ({ users }) => someOf(users) || '-',
      }),
  }),
  operation({
    name: 'edge remove',
    summary: "revoke an edge's token, and stop keeping versions for it",
    examples: ['room1'],
    arguments: { name, force: flag('--force', 'remove it even if disks live on it, as when it is lost for good') },
    asks: true,
    inThread: true,
    run: ({ name, force }, { store, confirm }) => removeEdge(store, name, { force, confirm }),
  }),
];
