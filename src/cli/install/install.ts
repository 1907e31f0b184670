// `glassdisk install`: works out every step and makes every check, and only then takes the steps. Each step is left out
// where the host is already as it should be, so a second run finishes a first that was killed.
import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import type { Command } from 'commander';
import { type CertificateFiles, readCertificate } from '../../admin/certificate.js';
import { GlassdiskError, messageOf } from '../../base/errors.js';
import { checkName } from '../../base/names.js';
import { hashPassword } from '../../base/passwords.js';
import { DEFAULT_LOADERS } from '../../netboot/dnsmasq.js';
import { addAdministrator, administratorsIn } from '../../store/catalog/administrators.js';
import { dryRunOutcome } from '../../store/operations/operation.js';
import { Store } from '../../store/store.js';
import { isStore } from '../../store/store-folder.js';
import { tryLock } from '../../store/store-lock.js';
import { formatAddress, type HostAndPort } from '../../transport/address.js';
import { commandNamed } from '../command.js';
import { applyConfigFile } from '../config-file.js';
import { printOutcome } from '../logged-command.js';
import { printWarning } from '../output.js';
import { readNewPassword } from '../questions.js';
import { backupFolderProblem, folderForUnit, PROGRAM, programProblem } from '../systemd-units.js';
import { usingStore } from '../with-store.js';
import {
  checkAccountCanRead,
  checkBackup,
  checkDnsmasqIsUnused,
  checkPortsAreFree,
  checkRootAndSystemd,
  deviceOf,
  type NeededPort,
  otherCommandWarning,
  resolvconfProblem,
} from './checks.js';
import {
  type Configuration,
  type Configured,
  chooseConfiguration,
  configurationSteps,
  reachedAt,
} from './configuration.js';
import { CERTIFICATE_FILES, certificateSteps, keyAccessSteps, nextCertificate } from './console-certificate.js';
import type { Step } from './files.js';
import {
  createAccount,
  findAccount,
  joinKvmGroup,
  lacksKvmGroup,
  listeners,
  missingPackages,
  stateOf,
} from './host.js';
import { ACCOUNT, CONFIG_FILE, RECORD_FILE, STORE } from './installation.js';
import type { InstallFlags } from './options.js';
import { probeServer, TFTP_PORT } from './probes.js';
import { type InstallRecord, readRecord, saveRecord } from './record.js';
import {
  backupSteps,
  type Context,
  DNSMASQ,
  DNSMASQ_FILE,
  dnsmasqSteps,
  folderSteps,
  presentGrub,
  SERVER,
  serverSteps,
} from './services.js';

const LOCK_FILE = '/run/glassdisk-install.lock';
const FIRST_ADMINISTRATOR = 'admin';
const GUIDE = fileURLToPath(new URL('../../../docs/lab/README.md', import.meta.url));
const SNAPSHOTS_NOTICE = `Persistent disks get a snapshot every day. For none, set "snapshot-every: never" in ${CONFIG_FILE}.`;
const DNS_PORT = 53;
/** DHCP, TFTP and PXE's proxy. */
const BOOT_PORTS = [67, TFTP_PORT, 4011];

interface Plan {
  /** Up to a server that answers. */
  readonly server: readonly Step[];
  readonly newAdministrator: string | undefined;
  /** Network boot and the backup. */
  readonly rest: readonly Step[];
  /** What to say once the steps are done. */
  summary(): Promise<string[]>;
}

export async function install(program: Command, address: string, flags: InstallFlags): Promise<void> {
  checkRootAndSystemd();
  // After su, root's PATH lacks these.
  process.env.PATH = `${process.env.PATH}:/usr/sbin:/sbin`;
  const lock = flags.dryRun ? undefined : tryLock(LOCK_FILE);
  if (!lock && !flags.dryRun) throw new GlassdiskError('Another glassdisk install is running.');
  try {
    const warnings: string[] = [];
    const plan = await planFor(program, address, flags, (line) => warnings.push(line));
    const steps = [...plan.server, ...(await administratorSteps(program, plan.newAdministrator, flags)), ...plan.rest];
    if (flags.dryRun) printOutcome(dryRunOutcome(steps.map(({ what }) => `Would ${what}.`)));
    else {
      for (const step of steps) await take(step);
      console.log(['', ...(await plan.summary())].join('\n'));
    }
    for (const line of warnings) printWarning(line);
  } finally {
    lock?.release();
  }
}

async function take({ what, run }: Step): Promise<void> {
  console.log(`- ${what}`);
  try {
    await run();
  } catch (error) {
    throw new GlassdiskError(
      `Cannot ${what}. ${messageOf(error).replace(/\.?$/, '.')} When that is mended, run the same command again.`,
    );
  }
}

/** Asks for the password now, so that a bad one stops the command before its first change. */
async function administratorSteps(
  program: Command,
  name: string | undefined,
  { dryRun }: InstallFlags,
): Promise<Step[]> {
  if (name === undefined) return [];
  const hash = dryRun ? '' : await hashPassword(await readNewPassword(name));
  const run = (): Promise<void> =>
    usingStore(program, 'changes', ({ catalog }) => addAdministrator(catalog, name, hash));
  return [{ what: `add the administrator ${name}`, run }];
}

async function planFor(program: Command, address: string, flags: InstallFlags, warn: Context['warn']): Promise<Plan> {
  const device = deviceOf(address);
  const before = readRecord();
  const record = nextRecord(before, flags);
  const context = { record, overwrite: flags.overwrite, warn };
  await checkPrograms(record, flags);
  const otherCommand = otherCommandWarning();
  if (otherCommand) warn(otherCommand);
  const given = givenCertificate(flags);
  const configuration = chooseConfiguration(await readConfiguration(program, warn), { ...flags, certificate: given });
  const { listen, admin, iscsi, certificate } = configuration;
  const [nbd, boot] = [reachedAt(address, listen), reachedAt(address, [configuration.boot])];
  if (!nbd || !boot)
    throw new GlassdiskError(`${CONFIG_FILE}: ${nbd ? 'boot' : 'listen'}: machines could not reach it at ${address}.`);
  await checkPorts(configuration, record, device);
  const { administrators, hasImages } = await checkStore(record, warn);
  const name = flags.administrator ?? administrators[0] ?? FIRST_ADMINISTRATOR;
  checkName('administrator', name);
  const consoleAt = reachedAt(address, [admin]);
  if (!consoleAt || !certificate)
    warn(`"admin" in ${CONFIG_FILE} is left as it is, so other computers cannot sign in at ${address} over HTTPS.`);
  const hasOwnFiles = certificate?.certPath === CERTIFICATE_FILES.certPath;
  const pem = hasOwnFiles ? await nextCertificate(address, given) : undefined;
  // The account may not be able to read the key until the steps are done.
  const standIn = pem ?? (hasOwnFiles ? (await readCertificate(CERTIFICATE_FILES)).pem : undefined);
  const file = await configurationSteps(configuration, standIn);
  const others = [reachedAt(address, iscsi) ?? [], consoleAt ?? []].flat();
  const ids = await findAccount();
  const isRecorded = existsSync(RECORD_FILE) && JSON.stringify(record) === JSON.stringify(before);
  return {
    server: [
      ...(isRecorded ? [] : [{ what: `note your choices in ${RECORD_FILE}`, run: () => saveRecord(record) }]),
      ...(ids ? [] : [{ what: `create the account ${ACCOUNT}`, run: createAccount }]),
      ...((await lacksKvmGroup()) ? [{ what: `add the account ${ACCOUNT} to the group kvm`, run: joinKvmGroup }] : []),
      ...(await folderSteps(STORE)),
      ...(pem ? certificateSteps(pem) : hasOwnFiles ? await keyAccessSteps() : []),
      ...file.steps,
      ...(await serverSteps(context, `${program.version()} ${file.text.trim()}`, () => probeServer(nbd, boot, others))),
    ],
    newAdministrator: administrators.includes(name) ? undefined : name,
    rest: [...(await dnsmasqSteps(context, boot, flags.grub)), ...(await backupSteps(context))],
    summary: async () => [
      'glassdisk is running, and starts with the host.',
      ...(consoleAt && certificate ? await describeConsole(consoleAt, certificate, name) : []),
      ...describeServices(record, boot, [nbd, boot, ...others]),
      ...(configuration.changes['snapshot-every'] ? [SNAPSHOTS_NOTICE] : []),
      hasImages
        ? 'To see what needs doing, run: glassdisk status'
        : `Next, add a system. The lab guide says how: ${GUIDE}`,
    ],
  };
}

function nextRecord(before: InstallRecord, flags: InstallFlags): InstallRecord {
  const dnsmasq = flags.dnsmasq ?? before.dnsmasq;
  const secureBoot = flags.secureBoot ?? (dnsmasq && before.secureBoot);
  if (secureBoot && !dnsmasq) throw new GlassdiskError('--secure-boot needs --dnsmasq.');
  if (!secureBoot && (flags.grub ?? flags.ipxe) !== undefined)
    throw new GlassdiskError('--grub and --ipxe need --secure-boot.');
  // Giving --secure-boot again starts a new list, which is the way to empty it.
  const ipxe = flags.ipxe ?? (secureBoot && !flags.secureBoot ? before.ipxe : []);
  const backup = flags.backup !== null && backupFolderOf(flags.backup ?? before.backup);
  if (!backup && flags.keep !== undefined) throw new GlassdiskError('--keep needs --backup.');
  return {
    ...before,
    backup,
    // It outlasts --no-backup, or turning the backup on again would drop its older days.
    keepDays: flags.keep ?? before.keepDays,
    dnsmasq,
    secureBoot,
    ipxe,
  };
}

function backupFolderOf(given: string | false): string | false {
  if (given === false) return false;
  const folder = folderForUnit(given);
  const problem = backupFolderProblem(folder);
  if (problem) throw new GlassdiskError(`Choose another folder for the backup: ${problem}`);
  return folder;
}

function givenCertificate({ tlsCert, tlsKey }: InstallFlags): CertificateFiles | undefined {
  if (tlsCert === undefined && tlsKey === undefined) return undefined;
  if (!tlsCert || !tlsKey) throw new GlassdiskError('Give both --tls-cert and --tls-key.');
  return { certPath: tlsCert, keyPath: tlsKey };
}

async function checkPrograms({ dnsmasq, secureBoot }: InstallRecord, { grub }: InstallFlags): Promise<void> {
  const missing = missingPackages(['systemctl', 'useradd', 'ss', 'openssl', 'mke2fs']);
  // The program alone, from dnsmasq-base, has no service.
  if (dnsmasq && !(await stateOf(DNSMASQ)).isLoaded) missing.push('dnsmasq');
  if (dnsmasq && !existsSync(DEFAULT_LOADERS.ipxeFolder)) missing.push('ipxe');
  if (secureBoot && !existsSync(DEFAULT_LOADERS.shim)) missing.push('shim-signed');
  if (secureBoot && !grub && !existsSync(DEFAULT_LOADERS.grub) && !presentGrub()) missing.push('grub-efi-amd64-signed');
  if (missing.length > 0) throw new GlassdiskError(`Some packages are missing. Run: apt install ${missing.join(' ')}`);
  const problem = programProblem();
  if (problem) throw new GlassdiskError(`The service could not start, since ${problem}`);
  for (const path of PROGRAM) await checkAccountCanRead(path);
}

/** Also points the rest of this command at the installed store. */
async function readConfiguration(program: Command, warn: Context['warn']): Promise<Configured> {
  const { store, config } = program.opts<{ store: string; config?: string }>();
  if (config && resolve(config) !== CONFIG_FILE)
    throw new GlassdiskError(`The service reads ${CONFIG_FILE}, but --config or GLASSDISK_CONFIG names ${config}.`);
  const source = program.getOptionValueSource('store');
  if ((source === 'cli' || source === 'env') && resolve(store) !== STORE)
    throw new GlassdiskError(`The service keeps its store in ${STORE}, but --store or GLASSDISK_STORE names ${store}.`);
  if (source === 'default' && isStore(store))
    warn(`your commands will go on using your own store in ${store}. Move that away, or give them --store ${STORE}.`);
  const serve = commandNamed(program, 'serve');
  // Or a flag would hide what the file says.
  program.setOptionValueWithSource('store', STORE, 'default');
  if (existsSync(CONFIG_FILE)) await applyConfigFile(CONFIG_FILE, program, serve);
  const settings = [program, serve].flatMap((command) =>
    Object.entries(command.opts()).filter(([key]) => command.getOptionValueSource(key) === 'config'),
  );
  return Object.fromEntries(settings);
}

async function checkPorts(
  configuration: Configuration,
  { dnsmasq, secureBoot }: InstallRecord,
  device: string,
): Promise<void> {
  const { listen, boot, admin, iscsi } = configuration;
  const [found, server, proxy] = await Promise.all([listeners(), stateOf(SERVER), stateOf(DNSMASQ)]);
  const purposes = { NBD: listen, 'network boot': [boot], 'the console': [admin], iSCSI: iscsi };
  const needed = Object.entries(purposes).flatMap(([purpose, addresses]) =>
    addresses.flatMap((each): NeededPort[] =>
      'port' in each ? [{ ...each, protocol: 'tcp', purpose, ownPid: server.pid }] : [],
    ),
  );
  // The boot listener speaks TFTP to GRUB.
  if (secureBoot) needed.push({ ...boot, protocol: 'udp', purpose: 'Secure Boot', ownPid: server.pid });
  for (const port of dnsmasq ? BOOT_PORTS : [])
    needed.push({ host: '*', port, protocol: 'udp', purpose: 'dnsmasq', ownPid: proxy.pid });
  checkPortsAreFree(needed, found, device);
  const servesDns = found.some(({ port, pids }) => port === DNS_PORT && pids.includes(proxy.pid));
  const problem = dnsmasq && resolvconfProblem();
  if (problem) throw new GlassdiskError(problem);
  if (dnsmasq && !existsSync(DNSMASQ_FILE)) checkDnsmasqIsUnused(DNSMASQ_FILE, servesDns);
}

async function checkStore(
  { backup }: InstallRecord,
  warn: Context['warn'],
): Promise<{ administrators: string[]; hasImages: boolean }> {
  const store = new Store(STORE, { mode: 'read' });
  try {
    if (backup) await checkBackup(store, backup, warn);
    const { catalog } = store;
    return {
      administrators: administratorsIn(catalog)
        // A teacher is named only if there is nobody else.
        .sort((a, b) => Number(!b.classes) - Number(!a.classes))
        .map(({ name }) => name),
      hasImages: catalog.images().length > 0,
    };
  } finally {
    store.close();
  }
}

async function describeConsole(
  address: HostAndPort,
  files: CertificateFiles,
  administrator: string,
): Promise<string[]> {
  const { leaf } = await readCertificate(files);
  return [
    `Open the console at https://${formatAddress(address)}/ and sign in as ${administrator}.`,
    `If the browser warns of the certificate, go on only if its SHA-256 fingerprint is:\n  ${leaf.fingerprint256}`,
  ];
}

function describeServices(
  { dnsmasq, secureBoot, backup }: InstallRecord,
  boot: HostAndPort,
  open: readonly HostAndPort[],
): string[] {
  const script = `http://${formatAddress(boot)}/boot.ipxe`;
  const ports = open.map(({ port }) => port).sort((a, b) => a - b);
  const udp = secureBoot ? [...BOOT_PORTS, boot.port] : BOOT_PORTS;
  return [
    dnsmasq
      ? `dnsmasq sends machines that boot from the network to ${script}`
      : `Have your DHCP server send iPXE to ${script}`,
    `If this host has a firewall, open TCP ports ${ports.join(', ')}${dnsmasq ? ` and UDP ports ${udp.join(', ')}` : ''}.`,
    backup
      ? `The store is backed up to ${backup} every night.`
      : 'This command has set up no backup. For a nightly one, run it again with --backup DIR.',
  ];
}
