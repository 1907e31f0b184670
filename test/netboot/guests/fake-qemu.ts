// For tests of all but the guest itself, which is in the boot test.
import { readFileSync } from 'node:fs';
import { resolve } from 'node:path';
import { onTestFinished, vi } from 'vitest';
import { extFile, kernels, SYSTEM } from '../../support/disks.js';
import { BLOCK } from '../../support/lab.js';
import { needPrograms } from '../../support/needs.js';

export const systemFile = (context, edition = '1', size = '2M') =>
  extFile(context, { ...SYSTEM, ...kernels('boot', '6.1'), 'etc/edition': edition, 'usr/bin/perl': 'perl' }, [], size);

export function useFakeQemu(context) {
  needPrograms(context, 'python3');
  vi.stubEnv('PATH', `${resolve('test/netboot/group-scripts/fake')}:/usr/bin:${process.env.PATH}`);
  onTestFinished(() => vi.unstubAllEnvs());
}

/** The disk as the script `write TEXT` leaves it. */
export function withMark(path, text) {
  const bytes = readFileSync(path);
  bytes.write(text, bytes.length - BLOCK);
  return bytes;
}
