// The script that makes a person's account, run under fakeroot on a folder that stands in for the system.
import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { scratch } from '../../support/lab.js';
import { needPrograms } from '../../support/needs.js';
import { succeed } from '../../support/programs.js';

const SCRIPT = readFileSync(new URL('../../../assets/session/open-home.sh', import.meta.url), 'utf8');
/** The plug is pulled before the change whose number is in $plug. */
const STAND_INS = `
  change() { echo >> changes; [ $(wc -l < changes) != "$plug" ] || kill -9 $$; command "$@"; }
  ${['useradd', 'groupadd', 'groupmod'].map((name) => `${name}() { change ${name} --prefix "$PWD" "$@"; }`).join('\n')}
  ${['chown', 'find'].map((name) => `${name}() { change ${name} "$@"; }`).join('\n')}
  ${['e2fsck', 'mount', 'resize2fs', 'sync', 'sleep'].map((name) => `${name}() { :; }`).join('\n')}
  # Debian 12's looks for a --gid outside its prefix.
  usermod() { change usermod --prefix "$PWD" $1 $2 $3 $6; }
  getent() { grep "^$2:" etc/$1; }
  id() { getent passwd $2 | cut -d: -f$([ $1 = -u ] && echo 3 || echo 4); }
  findmnt() { echo var; }
`;
const SYSTEM = `rm -rf changes etc home var; mkdir -p etc/skel home/ann var/tmp run/glassdisk
  touch etc/skel/.profile run/glassdisk/password.sh run/glassdisk/desktops.sh
  echo owner:x:1000:1000::/:/bin/sh > etc/passwd; printf 'owner:x:1000:\\ndocker:x:1001:\\n' > etc/group`;
const OLD_ACCOUNT = `echo ann:x:60100:60100::/not-mounted-yet:/bin/sh >> etc/passwd; echo ann:x:60100: >> etc/group
  touch home/ann/essay var/tmp/hers; ln -s ../../etc/skel home/ann/link; chown -hR 60100:60100 home/ann var/tmp/hers`;

/** `open PERSON ID [PLUG]` signs in. Returns what the steps print. */
function inSystem(context, steps) {
  needPrograms(context, 'fakeroot');
  const script = STAND_INS + SCRIPT.replace(/(?<=[\s=])\/(etc|var|run|home)\//g, '$PWD$&');
  const open = `open() { plug=$3 sh -c "$SCRIPT" - $1 disk $2; }`;
  return succeed('fakeroot', ['sh', '-ec', `${open}\n${steps}`], {
    cwd: scratch(),
    env: { ...process.env, SCRIPT: script },
  });
}

test.for([
  ['ann', 70_001, 'ann', 70_001],
  ['1042', 70_001, 'u1042', 70_001],
  ['owner', 70_001, 'person70001', 70_001],
  ['ann', 1000, 'ann', 60_100],
  ['ann', 1001, 'ann', 60_100],
])('%s with the id %d becomes %s with %d, at each sign-in', async ([person, given, login, id], context) => {
  const shown = await inSystem(
    context,
    `${SYSTEM}; open ${person} ${given}; open ${person} ${given}; cut -d: -f1,3,4 etc/passwd; stat -c %u:%g home/${login}/.profile`,
  );
  expect(shown).toBe(`owner:1000:1000\n${login}:${id}:${id}\n${id}:${id}\n`);
});

test.for([
  [70_001, 'var/tmp/hers'],
  [20_417, 'home/ann/essay'],
])('an old account and its home follow to %d, wherever a change to 70001 is cut short', async ([id, file], context) => {
  const look = `echo $(cut -d: -f3,4 etc/passwd) $(stat -c %u:%g home/ann home/ann/* ${file} etc/skel)`;
  const shown = await inSystem(
    context,
    `for plug in $(seq 9); do ${SYSTEM}; ${OLD_ACCOUNT}; open ann 70001 $plug || true; open ann ${id}; ${look}; done`,
  );
  expect(shown).toBe(`1000:1000 ${`${id}:${id} `.repeat(5)}0:0\n`.repeat(9));
});
