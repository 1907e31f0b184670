// What the second initrd needs of a system, to reconnect its disk and to sign a person in.
import { quote } from '../../base/names.js';
import { reconnectSupportOf } from '../reconnect/support.js';
import type { Check, Obstacle } from './obstacle.js';
import { displayManagerOf, hasSystemd } from './services.js';

/** Those that assets/session/open-home.sh can tell whom to log in. */
const DISPLAY_MANAGERS = ['lightdm', 'gdm', 'gdm3', 'sddm'];
/** Each program that the same script needs, and its package. */
const PROGRAMS = { useradd: 'passwd', e2fsck: 'e2fsprogs' };

const lacking = (stops: Obstacle['stops'], cause: string, name: string): Obstacle => ({
  stops,
  cause,
  cure: `Install the package ${name}.`,
  remedy: { done: `Installed the package ${name}.`, packages: [name] },
});

export const reconnecting: Check = async ({ files }) => {
  // What --append turns off was the administrator's choice.
  const { reconnects, reason } = reconnectSupportOf({ ...files, givenAppend: '' });
  if (reconnects !== false) return [];
  const cause = `Machines cannot outlive their server, and nobody can sign in, since ${reason}.`;
  if (files.perl === null) return [lacking('reconnect', cause, 'perl-base')];
  return [{ stops: 'reconnect', cause, cure: 'Use a current release of the distribution, for x86-64.' }];
};

export const signingIn: Check = async ({ system }) => {
  if (!(await hasSystemd(system)))
    return [{ stops: 'sign-in', cause: 'Nobody can sign in without systemd.', cure: 'Install systemd-sysv.' }];
  const obstacles: Obstacle[] = [];
  for (const [program, name] of Object.entries(PROGRAMS))
    if ((await system.hasProgram(program)) === false)
      obstacles.push(lacking('sign-in', `Signing in needs ${program}, which the system lacks.`, name));
  const manager = await displayManagerOf(system);
  if (manager !== undefined && !DISPLAY_MANAGERS.includes(manager))
    obstacles.push({
      stops: 'sign-in',
      cause: `The display manager ${quote(manager)} cannot be told who has signed in, so they get no desktop.`,
      cure: 'Install LightDM, GDM or SDDM, and make it the default.',
    });
  return obstacles;
};
