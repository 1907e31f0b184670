// The command that says whether all is well.
import { messageOf } from '../../base/errors.js';
import { shortTime } from '../../base/times.js';
import { type Status, statusOf } from '../../server/status.js';
import { callServer, runningServer } from '../../store/server-client.js';
import type { Store } from '../../store/store.js';
import { noStoreError } from '../../store/store-folder.js';
import { command, json } from '../command.js';
import { printJson } from '../output.js';
import { readingStore } from '../with-store.js';

/** 1 is left for a command that fails. */
const EXIT_CODES = { ok: 0, attention: 2, failing: 3 };
const VERDICTS = { ok: 'All is well.', attention: 'Some things need doing.', failing: 'Something is wrong.' };

export const STATUS = command({
  name: 'status',
  summary: 'say whether all is well, and what needs doing',
  description:
    'Say whether all is well with the server, its space, backups, drafts, versions and quotas, and what needs ' +
    'doing. Exits with 0 if nothing does, 2 if there are warnings, and 3 if machines cannot work.',
  arguments: { json },
  run: ({ json }, program) =>
    readingStore(program, async (store) => {
      if (!store.exists) throw noStoreError(store.folder);
      const result = await fetchStatus(store);
      const lines = result.findings.map(({ level, message, advice }) => `${level}: ${message}\n  ${advice}`);
      for (const [what, time] of Object.entries(result.verified ?? {}))
        if (time) lines.push(`All of the ${what} had been read for damage by ${shortTime(time)}.`);
      if (json) printJson(result);
      else console.log([VERDICTS[result.status], ...lines].join('\n'));
      process.exitCode = EXIT_CODES[result.status];
    }),
});

function fetchStatus(store: Store): Promise<Status> {
  const server = runningServer(store.folder);
  const withoutServer = (message: string, advice: string): Promise<Status> =>
    statusOf(store, [{ level: 'problem', topic: 'server', message, advice }]);
  if (!server) return withoutServer('The server is not running.', 'Start its service, or run: glassdisk serve');
  return callServer<Status>(server, 'GET', '/api/status').catch((error) =>
    withoutServer(
      `Cannot ask the server how it is. ${messageOf(error)}`,
      'See its log. If it is from an older release than this command, restart it.',
    ),
  );
}
