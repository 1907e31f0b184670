// Says how a version boots from the network.
import { printable } from '../../base/names.js';
import { formatSize } from '../../base/sizes.js';
import { bootFilesOf, checkRelease } from '../../netboot/boot-files.js';
import { AUTOMATIC, type BootChanges, bootSettingsOf, changeBootSettings } from '../../netboot/boot-settings.js';
import { inspect } from '../../netboot/obstacles/inspect.js';
import { reconnectSupportOf } from '../../netboot/reconnect/support.js';
import { firmwareOf, startsBySan } from '../../netboot/san.js';
import { secureBootSupportOf } from '../../netboot/secure-boot/support.js';
import { describeVersion, type Version } from '../../store/catalog/versions.js';
import type { Outcome } from '../../store/operations/operation.js';
import type { Store } from '../../store/store.js';
import { inColumns } from '../display.js';
import type { Context } from '../operation.js';

const CHOSEN_BY = {
  setting: 'chosen with --release',
  menu: "the default of the image's boot menu",
  version: 'chosen by its version',
} as const;

/** Returns what has changed, as a sentence. */
export async function changeBoot(store: Store, version: Version, changes: BootChanges): Promise<string> {
  const settings = (): string => {
    const { san, kernelBytes, release, syntax, root, append } = bootSettingsOf(store.catalog, version);
    const named = Object.entries({ release, syntax, root, append }).map(
      ([name, value]) => value && `${name} "${value}"`,
    );
    return (
      [san && 'a SAN boot', kernelBytes && 'a given kernel', ...named].filter(Boolean).join(', ') || 'the defaults'
    );
  };
  const before = settings();
  if (changes.release !== undefined && changes.release !== AUTOMATIC)
    await checkRelease(version.layerId, changes.release, store.withStack);
  await changeBootSettings(store, version, changes);
  await store.server.refresh();
  return `Changed how ${describeVersion(version)} boots, from ${before} to ${settings()}.`;
}

export async function describeBoot(version: Version, { store, note }: Context): Promise<Outcome> {
  const { name, number, layerId } = version;
  const open = store.withStack;
  const described = (facts: object, rows: Record<string, string>): Outcome => ({
    ...{ version: number, ...facts },
    report: inColumns(Object.entries({ version: `${number}`, ...rows })).split('\n'),
  });
  if (startsBySan(store, layerId)) {
    const firmware = await firmwareOf(layerId, open);
    if (firmware.length === 0)
      note('Warning: the disk has neither a boot sector nor an EFI system partition, so it will not start.');
    const rows = {
      starts: 'by its own boot loader, from a server with --iscsi',
      firmware: firmware.join(' and ') || '-',
      'secure boot': 'no. A SAN boot needs iPXE, which is not signed.',
    };
    return described({ san: true, firmware }, rows);
  }
  const files = await bootFilesOf(store, layerId, open);
  const { kernelName, chosenBy, releases, syntax, root, rootArguments, givenAppend: append } = files;
  const [kernelBytes, initrdBytes] = [files.kernel.sizeBytes, files.initrd.sizeBytes];
  const { reconnects, reason } = reconnectSupportOf(files);
  const { signedBy, obstacle } = await secureBootSupportOf(files, open);
  const inspection = await inspect(layerId, files, open);
  const obstacles = inspection.obstacles.map(({ remedy, ...words }) => ({
    ...words,
    canPrepare: remedy !== undefined,
  }));
  const unseen = inspection.unseen.map(printable);
  for (const { cause, cure } of obstacles) note(`Warning: ${cause} ${cure}`);
  const prepare = `glassdisk image prepare ${name}${store.versions.isCurrent(version) ? '' : ` ${number}`}`;
  const curable = obstacles.filter(({ canPrepare }) => canPrepare).length;
  for (const warning of files.warnings) note(`Warning: ${printable(warning)}`);
  const facts = {
    ...{ san: false, kernelName, chosenBy, releases, kernelBytes, initrdBytes, syntax, root, rootArguments, append },
    ...{ reconnects, reconnectReason: reason, signedBy, secureBootObstacle: obstacle, obstacles, unseen },
  };
  const why = kernelName === null ? '' : `, ${CHOSEN_BY[chosenBy]}`;
  const cannot = `no, since ${reason}. Its machines do not outlive their server.`;
  return described(facts, {
    kernel: `${printable(kernelName ?? 'as given')}, ${formatSize(kernelBytes)}${why}`,
    initrd: `${formatSize(initrdBytes)}, in ${syntax}'s syntax`,
    releases: printable(releases.join(' ')) || '-',
    root: [root, ...rootArguments].join(' '),
    append: append || '-',
    reconnect: reconnects === false ? cannot : reconnects ? 'yes' : `only ${reason}`,
    'secure boot': obstacle ? `no. ${obstacle}` : `yes, with a shim that trusts ${printable(signedBy.join(' or '))}`,
    obstacles: [
      obstacles.length || 'none found',
      curable > 0
        ? `. To remove ${curable < obstacles.length ? `${curable} of them` : curable === 1 ? 'it' : 'them'}, run: ${prepare}`
        : '',
    ].join(''),
    ...(unseen.length > 0 && { 'not checked': unseen.join('; ') }),
  });
}
