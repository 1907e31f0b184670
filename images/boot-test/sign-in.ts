// Signs people in at guests.
import { execFileSync } from 'node:child_process';
import { setTimeout as sleep } from 'node:timers/promises';
import { BIN } from '../../native-free-bench/processes.js';
import type { Guest } from './guest.js';
import type { Lab } from './lab.js';

/** It has what URLs and iPXE's scripts take for syntax. */
export const PASSWORD = `a:b@c/d?#%41 \${x}||\\+&`;
/** With these flags, the BIOS and so iPXE use the serial console too. */
export const FIRMWARE_ON_CONSOLE = ['-machine', 'graphics=off'];
/** The BIOS drops what comes faster than a person types. */
const KEY_MS = 150;

export function addPupils(lab: Lab, ...names: string[]): void {
  for (const name of names) withPassword(lab, 'add', name);
}

export function setTemporaryPassword(lab: Lab, name: string): void {
  withPassword(lab, 'password', name, '--must-change');
}

function withPassword(lab: Lab, ...args: string[]): void {
  execFileSync(process.execPath, [BIN, '--store', lab.store, 'person', ...args], { input: `${PASSWORD}\n` });
}

/** Fills in iPXE's form. */
export async function signIn(guest: Guest, name: string, password: string): Promise<void> {
  await guest.waitFor(/Password:/);
  for (const key of `${name}\r${password}\r`) {
    await sleep(KEY_MS);
    guest.press(key);
  }
}

export async function expectShell(guest: Guest, person: string, machine: string): Promise<void> {
  await guest.waitFor(new RegExp(`${person}@${machine}:~\\$ `));
  console.log(`${person} is logged in at ${machine}`);
}
