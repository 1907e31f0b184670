// The part of open-home.sh that tells LightDM whom to log in, run on a folder of its own.
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { scratch } from '../../support/lab.js';
import { succeed } from '../../support/programs.js';

const SCRIPT = readFileSync(new URL('../../../assets/session/open-home.sh', import.meta.url), 'utf8');

test("a sign-in has the last word in each of the image's seat sections, and replaces the last sign-in's", async () => {
  const root = scratch();
  const [conf, shared] = [join(root, 'etc/lightdm/lightdm.conf'), join(root, 'usr/share/lightdm/lightdm.conf.d')];
  for (const folder of [join(conf, '..'), shared]) mkdirSync(folder, { recursive: true });
  const own = '[Seat:*]\nautologin-user=student\nautologin-guest=true\nuser-session=xfce';
  writeFileSync(conf, own);
  writeFileSync(join(shared, 'seat.conf'), '[Seat:seat0]\nautologin-user=student\n#[Seat:unused]\n');
  const part = SCRIPT.slice(SCRIPT.indexOf('if [ -d /etc/lightdm ]')).replace(/\/(etc|usr)\//g, `${root}$&`);
  for (const login of ['pupil1', 'pupil2']) await succeed('sh', ['-euc', `login=${login}\n${part}`]);

  const text = readFileSync(conf, 'utf8');
  expect(text.startsWith(`${own}\n#`)).toBe(true);
  expect(text).not.toMatch(/pupil1|unused/);
  for (const seat of ['[Seat:*]', '[Seat:seat0]'])
    expect(text.split(seat).at(-1).split('[')[0]).toMatch(/^autologin-user=pupil2$.*^autologin-guest=false$/ms);
});
