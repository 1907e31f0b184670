import type { Protocol } from '../transport/server.js';
import type { ChapAccounts } from './login/chap-accounts.js';
import { Login } from './login/login.js';
import { logicalUnit } from './scsi/logical-unit.js';
import { Session } from './session/session.js';
import { Sessions } from './session/sessions.js';
import { targetNameOf } from './target-name.js';

export interface TargetSettings {
  /** Sets this store's disks apart from those of the same names in another. */
  readonly storeId: string;
  readonly chap?: ChapAccounts;
}

/** iSCSI, for a listener of a `BlockServer`. */
export function iscsiProtocol({ storeId, chap }: TargetSettings): Protocol {
  const sessions = new Sessions();
  return async (arrival) => {
    const login = new Login(arrival, chap);
    const { disk, ...terms } = await login.run();
    if (arrival.socket.destroyed) {
      disk?.attachment.detach();
      return;
    }
    // Nothing waits from here on, so the session that this one replaces starts no command after the answer.
    if (disk) sessions.closeReplaced(disk.nexus);
    login.succeed(sessions.nextId());
    const unit = disk && logicalUnit(disk.attachment.device, storeId, targetNameOf(disk.user));
    arrival.admit(new Session(arrival, sessions, terms, disk && unit && { ...disk, unit }));
  };
}
