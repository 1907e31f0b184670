// The command that tries the commands for alerts.
import type { AlertTrial } from '../../admin/alerts.js';
import { GlassdiskError } from '../../base/errors.js';
import { callServer, runningServer } from '../../store/server-client.js';
import { command } from '../command.js';
import { readingStore } from '../with-store.js';

export const TEST_ALERTS = command({
  name: 'test-alerts',
  summary: 'have the running server send a test through each of its commands for alerts',
  description:
    'Have the running server send a test through each of its commands for alerts. They run as for a real alert, ' +
    "under the server's account and in its sandbox.",
  run: (_, program) =>
    readingStore(program, async ({ folder }) => {
      const server = runningServer(folder);
      if (!server) throw new GlassdiskError(`No server is running on ${folder}. Start one with: glassdisk serve`);
      const { trials } = await callServer<{ trials: AlertTrial[] }>(server, 'POST', '/api/alerts/test');
      for (const { option, failure } of trials) console.log(`The command of ${option} ${failure ?? 'succeeded'}.`);
      if (trials.some(({ failure }) => failure))
        throw new GlassdiskError("Not every command succeeded. What they printed is in the server's log.");
    }),
});
