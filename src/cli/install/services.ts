// The steps that set up each of the three services: the server, dnsmasq and the nightly backup.
import { existsSync, mkdirSync, realpathSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { GlassdiskError } from '../../base/errors.js';
import { DEFAULT_LOADERS, planDnsmasq } from '../../netboot/dnsmasq.js';
import { GRUB, IPXE_FOR_BIOS, SHIM } from '../../netboot/secure-boot/tftp-folder.js';
import { isStore } from '../../store/store-folder.js';
import type { HostAndPort } from '../../transport/address.js';
import { backupTimerUnit, backupUnit, IS_PACKAGED, serverUnit } from '../systemd-units.js';
import { digestOf, generateFile, isGenerated, type Step } from './files.js';
import { account, findAccount, launch, run, stateOf } from './host.js';
import { ACCOUNT } from './installation.js';
import { probeTftp, untilServing } from './probes.js';
import { type InstallRecord, saveRecord } from './record.js';

export const SERVER = 'glassdisk.service';
export const DNSMASQ = 'dnsmasq.service';
export const DNSMASQ_FILE = '/etc/dnsmasq.d/glassdisk.conf';
const BACKUP = 'glassdisk-backup.service';
const TIMER = 'glassdisk-backup.timer';
const TFTP_FOLDER = '/srv/glassdisk-tftp';

const unitPath = (unit: string): string => `/etc/systemd/system/${unit}`;

export interface Context {
  readonly record: InstallRecord;
  readonly overwrite: boolean | undefined;
  readonly warn: (line: string) => void;
}

/** `settings` is all else that calls for a restart when it changes. */
export async function serverSteps(context: Context, settings: string, probe: () => Promise<void>): Promise<Step[]> {
  const unit = serverUnit();
  return [
    ...unitSteps(SERVER, unit, context),
    ...(await runningSteps(context, SERVER, digestOf(unit, settings), probe)),
  ];
}

/** The Debian package brings units of its own, which its upgrades keep up to date. A copy in /etc would hide them. */
function unitSteps(unit: string, text: string, context: Context): Step[] {
  if (!IS_PACKAGED) return generateFile(unitPath(unit), text, context);
  const removal = generateFile(unitPath(unit), undefined, context);
  // The link that enables the unit leads to that copy.
  const relink = { what: `use the package's ${unit}`, run: () => run('systemctl', 'reenable', '--quiet', unit) };
  return removal.length > 0 ? [...removal, relink] : [];
}

/** The GRUB that an earlier run put in place: its copy, or what its link leads to. */
export function presentGrub(): string | undefined {
  const path = join(TFTP_FOLDER, GRUB);
  return existsSync(path) ? realpathSync(path) : undefined;
}

export async function dnsmasqSteps(context: Context, boot: HostAndPort, grub: string | undefined): Promise<Step[]> {
  const { record } = context;
  if (!record.dnsmasq) return dnsmasqRemovalSteps(context);
  const { configuration, warnings, fillFolder } = await planDnsmasq(boot, {
    tftpRoot: DEFAULT_LOADERS.ipxeFolder,
    ...(record.secureBoot && {
      secureBoot: TFTP_FOLDER,
      ipxe: record.ipxe,
      grub: grub ?? presentGrub(),
    }),
  });
  for (const warning of warnings) context.warn(warning);
  const probe = (): Promise<void> => probeTftp(boot.host, record.secureBoot ? SHIM : IPXE_FOR_BIOS);
  return [
    ...(fillFolder ? [{ what: `put shim, GRUB and iPXE in ${TFTP_FOLDER}`, run: fillFolder }] : []),
    ...generateFile(DNSMASQ_FILE, configuration, context),
    ...(await runningSteps(context, DNSMASQ, digestOf(configuration), probe)),
  ];
}

function dnsmasqRemovalSteps(context: Context): Step[] {
  const { record } = context;
  const removal = isGenerated(DNSMASQ_FILE) ? generateFile(DNSMASQ_FILE, undefined, context) : [];
  if (removal.length === 0 && !record.started[DNSMASQ]) return [];
  const forget = async (): Promise<void> => {
    if ((await stateOf(DNSMASQ)).isActive) await launch('restart', DNSMASQ);
    noteStarted(record, DNSMASQ, undefined);
  };
  return [...removal, { what: `restart ${DNSMASQ} without it, if it is running`, run: forget }];
}

export async function backupSteps(context: Context): Promise<Step[]> {
  const { record } = context;
  const folder = record.backup;
  if (!folder) return backupRemovalSteps(context);
  const [unit, timer] = [backupUnit(folder, record.keepDays), backupTimerUnit()];
  const isFirst = !isStore(folder) || record.started[BACKUP] !== digestOf(folder);
  const backUp = async (): Promise<void> => {
    // Not a restart, which would break off a backup that the timer has begun.
    await launch('start', BACKUP);
    noteStarted(record, BACKUP, digestOf(folder));
  };
  return [
    ...(await folderSteps(folder)),
    ...generateFile(unitPath(BACKUP), unit, context),
    ...unitSteps(TIMER, timer, context),
    ...(await runningSteps(context, TIMER, digestOf(unit, timer))),
    ...(isFirst ? [{ what: `make a first backup in ${folder}`, run: backUp }] : []),
  ];
}

/** Units that someone set up by hand are not this command's to remove. */
function backupRemovalSteps(context: Context): Step[] {
  const paths = [TIMER, BACKUP].map(unitPath).filter(isGenerated);
  if (paths.length === 0) return [];
  const stop = async (): Promise<void> => {
    if (IS_PACKAGED || existsSync(unitPath(TIMER))) await run('systemctl', 'disable', '--now', '--quiet', TIMER);
    for (const unit of [TIMER, BACKUP]) noteStarted(context.record, unit, undefined);
  };
  return [
    { what: `stop and disable ${TIMER}, and leave the backup itself`, run: stop },
    ...paths.flatMap((path) => generateFile(path, undefined, context)),
    { what: 'have systemd forget those units', run: () => run('systemctl', 'daemon-reload') },
  ];
}

/** Makes a folder for the account, or gives it one. A store or a backup that comes from another host has that host's ids. */
export async function folderSteps(folder: string): Promise<Step[]> {
  const owner = statSync(folder, { throwIfNoEntry: false })?.uid;
  if (owner !== undefined && owner === (await findAccount())?.uid) return [];
  const give = async (): Promise<void> => {
    const { uid, gid } = await account();
    mkdirSync(folder, { recursive: true, mode: 0o700 });
    // The folder itself comes last, so its owner shows that the work is complete. The slash follows a link to it.
    await run('chown', '--recursive', `${uid}:${gid}`, `${folder}/`);
  };
  return [
    { what: `${owner === undefined ? `make ${folder} for` : `give ${folder} to`} the account ${ACCOUNT}`, run: give },
  ];
}

/** Restarts a unit only if it is down or its files have changed, since that makes a room wait. */
async function runningSteps(
  { record }: Context,
  unit: string,
  digest: string,
  probe?: () => Promise<void>,
): Promise<Step[]> {
  const { isActive, isEnabled, isMasked } = await stateOf(unit);
  if (isMasked) throw new GlassdiskError(`${unit} is masked. Allow it with: systemctl unmask ${unit}`);
  const check = probe && ((): Promise<void> => untilServing(unit, probe));
  const start = async (): Promise<void> => {
    noteStarted(record, unit, undefined);
    await run('systemctl', 'daemon-reload');
    await launch('restart', unit, check);
    noteStarted(record, unit, digest);
  };
  const steps: Step[] = isEnabled
    ? []
    : [{ what: `enable ${unit}`, run: () => run('systemctl', 'enable', '--quiet', unit) }];
  if (!isActive || record.started[unit] !== digest)
    steps.push({
      what: `${isActive ? 'restart' : 'start'} ${unit}${check ? ', and check that it answers' : ''}`,
      run: start,
    });
  else if (check) steps.push({ what: `check that ${unit} answers`, run: check });
  return steps;
}

function noteStarted(record: InstallRecord, unit: string, digest: string | undefined): void {
  if (digest) record.started[unit] = digest;
  else delete record.started[unit];
  saveRecord(record);
}
