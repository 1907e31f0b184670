// The recipe's checks, which come before its long build. The boot test uses what it builds.
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { fileWith, scratch } from './support/lab.js';
import { run } from './support/programs.js';

const PLAIN = ['--locale', 'C', '--keyboard', 'us', '--timezone', 'Etc/UTC'];

test.for([
  [['--desktop'], 'root needs a password'],
  [['--desktop', '--root-password-file', '/dev/null'], 'at least 12 characters'],
  [['--root-password-file', '/nothing'], 'Cannot read the file /nothing'],
  [['--root-password', 'secret'], 'no option --root-password'],
  [['--packages=gimp vlc'], 'commas between them'],
  [['--packages'], 'needs a value'],
  [['--locale', 'de_DE\nPATH=x'], 'such as de_DE.UTF-8'],
  [['--keyboard', 'de"; reboot'], 'such as gb'],
  [['--timezone', '../../etc/shadow'], 'such as Europe/Berlin'],
  [['dracut'], 'initramfs-tools or dracut-network'],
])('debian.sh refuses %j before it makes anything', async ([args, cause]) => {
  const folder = join(scratch(), 'build');
  const { status, stderr } = await run('sh', ['images/debian.sh', folder, ...PLAIN, ...args]);
  expect(status).toBe(1);
  expect(stderr).toContain(cause);
  expect(existsSync(folder)).toBe(false);
});

test('debian.sh does not show a password that it refuses', async () => {
  const args = [
    'images/debian.sh',
    scratch(),
    ...PLAIN,
    '--root-password-file',
    fileWith('elevenchars\r\nsecond line\n'),
  ];
  const { stdout, stderr } = await run('sh', args);
  expect(stderr).toContain('at least 12 characters');
  expect(stdout + stderr).not.toContain('elevenchars');
});
