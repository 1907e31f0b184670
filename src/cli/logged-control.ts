// Lets a command change the cache's settings, and keeps what that did for the log of changes.
import { control as send } from '../admin/control-routes.js';
import type { Outcome } from '../store/operations/operation.js';
import { logReport } from './logged-command.js';

export const control: typeof send = async (store, action, body) => {
  const result = await send(store, action, body);
  logReport((result.answer as Partial<Outcome>).report ?? []);
  return result;
};
