// Looks after a disk without changing what is on it.
import { checkName } from '../../base/names.js';
import type { Connection } from '../../server/user-exports.js';
import { GRANT_MINUTES, newToken, saveGrant } from '../../store/catalog/grants.js';
import { compactUser } from '../../store/operations/compact-user.js';
import { callServer, runningServer } from '../../store/server-client.js';
import { text } from '../arguments.js';
import { table, versioned } from '../display.js';
import { operation } from '../operation.js';
import { askServer, name } from '../shared.js';

export const DISK_UPKEEP = [
  operation({
    name: 'connections',
    summary: 'list who is connected, and on which version',
    effect: 'reads',
    answers: 'For each open disk: `user`, `address`, `connections`, `connectedSeconds`, `silent`, and its versions.',
    async run(_, { store: { catalog, folder }, live }): Promise<Connection[]> {
      if (live) return catalog.read(() => live.server.exports.connections());
      const server = runningServer(folder);
      return server ? callServer(server, 'GET', '/api/connections') : [];
    },
    show: (connections, _, { folder }) =>
      table(connections, runningServer(folder) ? 'Nobody is connected.' : `No server is running on ${folder}.`, {
        DISK: ({ user }) => user,
        ADDRESS: ({ address, silent }) => (silent ? `${address} (not answering)` : address),
        IMAGE: ({ image, imageVersion }) => versioned(image, imageVersion),
        GROUP: ({ group, groupVersion }) => versioned(group, groupVersion),
        MINUTES: ({ connectedSeconds }) => `${Math.floor(connectedSeconds / 60)}`,
      }),
  }),
  operation({
    name: 'disk move',
    summary: 'move a disk, with its snapshots and machines, to an edge or to "origin"; run it on the origin',
    examples: ['pc1 room1', 'pc1 origin'],
    arguments: { name, to: text('<home>') },
    async run({ name, to = '' }, { store, live }) {
      if (live) await live.server.origin.moves.move(name, to);
      else {
        store.catalog.checkIsOrigin();
        checkName('user', name);
        const advice = 'A move needs the origin to be running. Start it with: glassdisk serve';
        await askServer(store, advice, `/api/users/${name}/move`, { to });
      }
      return { report: [`The disk ${name} lives on ${to}.`] };
    },
  }),
  operation({
    name: 'disk grant',
    summary: 'print a secret export name, with which a client can open a guarded disk',
    description:
      `Print a secret export name, with which a client can begin one boot of a guarded disk within ${GRANT_MINUTES} ` +
      'minutes, and can reconnect for as long as that boot lasts.',
    examples: ['debian-draft'],
    arguments: { name },
    hasSecretAnswer: true,
    answers: 'The `exportName`.',
    async run({ name }, { store: { catalog } }) {
      const token = newToken();
      await catalog.write(() => saveGrant(catalog, name, token));
      return { exportName: `${name}/${token}`, report: [`Granted a boot of ${name}.`] };
    },
    show: ({ exportName }) => exportName,
  }),
  operation({
    name: 'disk disconnect',
    summary: "close a disk's connections, so that another machine can open it",
    examples: ['pc01'],
    arguments: { name },
    answers: 'The number of `connections` that were closed.',
    async run({ name }, { store: { catalog, server } }) {
      await catalog.read(() => catalog.user(name));
      return { connections: await server.disconnect(name), logged: [`Disconnected ${name}.`] };
    },
    show: ({ connections }) => `Connections closed: ${connections}.`,
  }),
  operation({
    name: 'disk compact',
    summary: 'return the space of trimmed and zeroed blocks to the host',
    description:
      'Return the space of trimmed and zeroed blocks to the host. The disk must have no connection, and machines are ' +
      'refused while the command runs.',
    examples: ['pc01'],
    arguments: { name },
    run: ({ name }, { store }) => compactUser(store, name),
  }),
];
