// The services that would cut a machine off from its disk, or that every machine would run in vain.
import { posix } from 'node:path';
import type { Installation } from '../system/installation.js';
import type { Check } from './obstacle.js';

const UNITS = '/etc/systemd/system';
const NETWORK_MANAGERS = ['NetworkManager', 'systemd-networkd', 'connman', 'dhcpcd', 'wicked'];
const INTERFACES = '/etc/network/interfaces';
/** A line with which ifupdown sets up a card. */
const CONFIGURED_CARD = /^[ \t]*iface[ \t]+\S+[ \t]+inet[ \t]+(?:dhcp|static)/m;
/** Each unit, and the program without which it does nothing. */
const UPDATERS = [
  ['apt-daily-upgrade.timer', 'unattended-upgrade'],
  ...['dnf-automatic', 'dnf-automatic-install', 'dnf5-automatic'].map((name) => [`${name}.timer`, 'dnf']),
];

export async function hasSystemd(system: Installation): Promise<boolean> {
  return (await system.find('/lib/systemd/systemd')) !== undefined;
}

async function isMasked(system: Installation, unit: string): Promise<boolean> {
  return (await system.linkAt(`${UNITS}/${unit}`)) === '/dev/null';
}

async function isInstalled(system: Installation, unit: string): Promise<boolean> {
  return (await system.find(`/lib/systemd/system/${unit}`)) !== undefined && !(await isMasked(system, unit));
}

async function isEnabled(system: Installation, unit: string): Promise<boolean> {
  if (!(await isInstalled(system, unit))) return false;
  for (const folder of await system.namesIn(UNITS))
    if (folder.endsWith('.wants') && (await system.linkAt(`${UNITS}/${folder}/${unit}`))) return true;
  return false;
}

/** Such as "gdm3". */
export async function displayManagerOf(system: Installation): Promise<string | undefined> {
  const unit = await system.linkAt(`${UNITS}/display-manager.service`);
  return unit === undefined || unit === '/dev/null' ? undefined : posix.basename(unit, '.service');
}

async function hasIfupdownCard(system: Installation): Promise<boolean> {
  if (!(await isEnabled(system, 'networking.service'))) return false;
  const more = (await system.namesIn(`${INTERFACES}.d`)).map((name) => `${INTERFACES}.d/${name}`);
  for (const path of [INTERFACES, ...more]) if (CONFIGURED_CARD.test((await system.textOf(path)) ?? '')) return true;
  return false;
}

export const networkManagers: Check = async ({ system }) => {
  const found: string[] = [];
  for (const name of NETWORK_MANAGERS) if (await isEnabled(system, `${name}.service`)) found.push(name);
  if (await hasIfupdownCard(system)) found.push('networking');
  // Netplan starts systemd-networkd without enabling it.
  const hasNetplan = (await system.namesIn('/etc/netplan')).length > 0;
  if (found.length === 0 && hasNetplan && (await isInstalled(system, 'systemd-networkd.service')))
    found.push('systemd-networkd');
  if (found.length === 0) return [];
  const names = found.join(' and ');
  return [
    {
      stops: 'boot',
      cause: `The network card is set up anew by ${names}, which cuts a machine off from its disk.`,
      cure: `Run systemctl mask ${found.join(' ')}, and link /etc/resolv.conf to /run/glassdisk/resolv.conf.`,
      remedy: {
        done: `Turned off ${names}. Machines keep the address and the name servers that DHCP gave their initrd.`,
        steps: ['stop_network_managers'],
      },
    },
  ];
};

export const sleep: Check = async ({ system }) => {
  if (!(await isInstalled(system, 'sleep.target')) || (await isMasked(system, 'suspend.target'))) return [];
  return [
    {
      stops: 'reconnect',
      cause: 'The system can go to sleep, and would wake up without its disk.',
      cure: 'Run systemctl mask sleep.target suspend.target.',
      remedy: { done: 'Turned off sleep and hibernation.', steps: ['stop_sleeping'] },
    },
  ];
};

export const automaticUpdates: Check = async ({ system }) => {
  const found: string[] = [];
  for (const [unit, program] of UPDATERS)
    if ((await isEnabled(system, unit)) && (await system.hasProgram(program))) found.push(unit);
  // GNOME Software and Discover download through PackageKit, which starts when it is asked for.
  const hasShop = (await system.hasProgram('gnome-software')) || (await system.hasProgram('plasma-discover'));
  if (hasShop && (await isInstalled(system, 'packagekit.service'))) found.push('packagekit.service');
  if (found.length === 0) return [];
  return [
    {
      stops: 'room',
      cause: 'Automatic updates are on, so every machine would fetch them again after every boot.',
      cure: `Run systemctl mask ${found.join(' ')}.`,
      remedy: {
        done: 'Turned off automatic updates. Use glassdisk image update instead.',
        steps: ['stop_updating'],
      },
    },
  ];
};
