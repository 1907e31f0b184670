// The commands that an origin uses to manage its edge servers and to move users between them.
import type { Command } from 'commander';
import { GlassdiskError } from '../../base/errors.js';
import { checkName, someOf } from '../../base/names.js';
import { formatSize } from '../../base/sizes.js';
import type { EdgeStatus } from '../../cluster/edges/origin.js';
import { removeEdge } from '../../cluster/edges/remove-edge.js';
import { EdgeRegistry } from '../../store/catalog/cluster/edge-registry.js';
import { callServer, runningServer } from '../../store/server-client.js';
import { asking, type EraseFlags, yesOption } from '../confirm.js';
import { logReport } from '../logged-command.js';
import { example, printDone, printList, printOutcome } from '../output.js';
import { creatingStore, readingStore, withStore } from '../with-store.js';

export function addEdgeCommands(program: Command): void {
  const edge = program
    .command('edge')
    .description('manage edge servers, which serve copies of the images on this server, their origin');

  edge
    .command('add <name>')
    .description('admit an edge, and print its token, which is shown only once')
    .option('--renew', 'replace the token of an edge that exists')
    .addHelpText('after', example('edge add room1 > room1.token'))
    .action((name: string, { renew }: { renew?: boolean }) =>
      creatingStore(edge, ({ catalog }) => {
        console.log(new EdgeRegistry(catalog).add(name, renew));
        logReport([`Made a token for the edge ${name}.`]);
        console.error(
          'The token is shown only now. On the edge, run: glassdisk serve --origin URL --origin-token-file FILE',
        );
      }),
    );

  edge
    .command('list')
    .description('list the edges, whether each is connected, and the users that live on it')
    .option('--json', 'print JSON')
    .addHelpText('after', example('edge list'))
    .action(({ json }: { json?: boolean }) =>
      readingStore(edge, async ({ catalog, folder }) => {
        catalog.checkIsOrigin();
        const registry = new EdgeRegistry(catalog);
        const server = runningServer(folder);
        const edges = server
          ? await callServer<EdgeStatus[]>(server, 'GET', '/api/edges')
          : registry.all().map(({ name }) => ({
              name,
              users: registry.usersOf(name),
              connected: false,
              address: null,
              sentBytes: 0,
            }));
        printList<EdgeStatus>(edges, json, 'No edges. Add one with: glassdisk edge add NAME', {
          NAME: ({ name }) => name,
          CONNECTED: ({ connected, address }) => (connected ? `from ${address}` : 'no'),
          SENT: ({ sentBytes }) => formatSize(sentBytes),
          USERS: ({ users }) => someOf(users) || '-',
        });
      }),
    );

  edge
    .command('remove <name>')
    .description("revoke an edge's token, and stop keeping versions for it")
    .option('--force', 'remove it even if users live on it, as when it is lost for good')
    .addOption(yesOption())
    .addHelpText('after', example('edge remove room1'))
    .action((name: string, flags: EraseFlags) =>
      withStore(edge, async (store) => printOutcome(await removeEdge(store, name, asking(flags)))),
    );
}

export function addMoveCommand(user: Command): void {
  user
    .command('move <name> <home>')
    .description('move a user, with its snapshots and machines, to an edge or to "origin"; run it on the origin')
    .addHelpText('after', example('disk move pc1 room1', 'disk move pc1 origin'))
    .action((name: string, home: string) =>
      withStore(user, async ({ catalog, folder }) => {
        catalog.checkIsOrigin();
        checkName('user', name);
        const server = runningServer(folder);
        if (!server) throw new GlassdiskError('A move needs the origin to be running. Start it with: glassdisk serve');
        await callServer(server, 'POST', `/api/users/${name}/move`, { to: home });
        printDone(`The user ${name} lives on ${home}.`);
      }),
    );
}
