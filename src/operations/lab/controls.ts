// How an operation reaches the cache's `Controls`, whether or not the server is running.
import type { Controls } from '../../server/controls.js';
import { callServer, runningServer } from '../../store/server-client.js';
import type { Store } from '../../store/store.js';
import type { Context } from '../operation.js';

const PATHS: Readonly<Record<keyof Controls, string>> = {
  setPolicy: 'policy',
  setShadows: 'shadows',
  startRecording: 'recording/start',
  stopRecording: 'recording/stop',
  startExperiment: 'ab/start',
  stopExperiment: 'ab/stop',
  promote: 'ab/promote',
  report: 'ab/status',
  reports: 'ab/list',
};

export async function control<Action extends keyof Controls>(
  { store, live }: Context,
  action: Action,
  body: Parameters<Controls[Action]>[0],
): Promise<Awaited<ReturnType<Controls[Action]>>> {
  const server = live ? undefined : runningServer(store.folder);
  if (server) return callServer<never>(server, 'POST', `/api/${PATHS[action]}`, body);
  const controls = live?.server.controls ?? new (await import('../../server/controls.js')).Controls(store);
  return (await controls[action](body as never)) as never;
}

/** Only a command may name a policy's file. The store then knows the policy by its name. */
export async function policyLabels({ store, terminal }: Context, policies: string[]): Promise<string[]> {
  return terminal ? (await import('../../server/policy-files.js')).labelsOf(store.catalog, policies) : policies;
}

/** Ends a sentence about a changed setting, which a stopped server applies only when it starts. */
export function whenLive({ folder }: Store): string {
  return runningServer(folder) ? '' : ' once the server starts';
}
