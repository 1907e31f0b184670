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
  [['--release', 'bullseye'], 'trixie or bookworm'],
  [['--release='], 'needs a value'],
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

test.for([
  ['a carriage return', 'elevenchars\r\nsecond line\n', 'at least 12 characters'],
  ['a byte order mark', '\ufeffelevenchars\n', 'at least 12 characters'],
  ['UTF-16', Buffer.from('\ufeffelevenchars and more\r\n', 'utf16le'), 'save that as UTF-8'],
  ['Latin-1', Buffer.from('elevenchars für\n', 'latin1'), 'save that as UTF-8'],
  ['an arrow key', 'elevenchars\x1b[D\n', 'nobody could type'],
])('debian.sh does not take %s into a password, and does not show one that it refuses', async ([, contents, cause]) => {
  const args = ['images/debian.sh', scratch(), ...PLAIN, '--root-password-file', fileWith(contents)];
  const { stdout, stderr } = await run('sh', args);
  expect(stderr).toContain(cause);
  expect(stdout + stderr).not.toContain('elevenchars');
});
