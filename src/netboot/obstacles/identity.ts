// What makes a system one particular machine, and which a whole room would share.
import type { Check } from './obstacle.js';

export const machineId: Check = async ({ system }) => {
  const texts = [await system.textOf('/etc/machine-id'), await system.textOf('/var/lib/dbus/machine-id')];
  if (!texts.some((text) => /^[\da-f]{32}/.test(text ?? ''))) return [];
  return [
    {
      stops: 'room',
      cause: 'The system has a fixed machine id, so programs and servers cannot tell its machines apart.',
      cure: 'Empty /etc/machine-id, and link /var/lib/dbus/machine-id to it.',
      remedy: { done: 'Emptied the machine id. Each machine makes its own.', steps: ['forget_machine_id'] },
    },
  ];
};

export const hostKeys: Check = async ({ system }) => {
  if (!(await system.namesIn('/etc/ssh')).some((name) => /^ssh_host_.*_key$/.test(name))) return [];
  return [
    {
      stops: 'room',
      cause: 'The system has SSH host keys, which anyone who boots it can read.',
      cure: 'Delete /etc/ssh/ssh_host_*, and have ssh-keygen -A run before the SSH server.',
      remedy: { done: 'Deleted the SSH host keys. Each machine makes its own.', steps: ['forget_host_keys'] },
    },
  ];
};
