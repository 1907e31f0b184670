// Boots Debian in QEMU with its root on glassdisk. Run it as `npm run test:boot`.

import { testAccounts } from './boot-test/accounts.js';
import { testCompressed } from './boot-test/compressed.js';
import { testDesktop } from './boot-test/desktop.js';
import { testEndOfDay } from './boot-test/end-of-day.js';
import { testExam } from './boot-test/exam.js';
import { testLesson } from './boot-test/lesson.js';
import { testDracutOnAnEdge, testOutages, testUefi } from './boot-test/outages.js';
import { testGdm, testSddm } from './boot-test/own-system.js';
import { testPeople } from './boot-test/people.js';
import { testPower } from './boot-test/power.js';
import { buildRoom } from './boot-test/room.js';
import { testSan } from './boot-test/san.js';
import { testScripts } from './boot-test/scripts.js';
import { testSecureBoot } from './boot-test/secure-boot.js';
import { testSecureSignIn } from './boot-test/secure-sign-in.js';
import { testUnattended } from './boot-test/unattended.js';
import { testUpdates } from './boot-test/updates.js';

/** Each is given the folder of the images, and makes its own store. */
const PARTS: Readonly<Record<string, (build: string) => Promise<void>>> = {
  updates: testUpdates,
  people: testPeople,
  lesson: testLesson,
  accounts: testAccounts,
  power: testPower,
  exam: testExam,
  'end-of-day': testEndOfDay,
  desktop: testDesktop,
  compressed: testCompressed,
  outages: testOutages,
  uefi: testUefi,
  dracut: testDracutOnAnEdge,
  san: testSan,
  gdm: testGdm,
  sddm: testSddm,
  'secure-boot': testSecureBoot,
  scripts: testScripts,
  unattended: testUnattended,
  'secure-sign-in': testSecureSignIn,
};

const [build, ...chosen] = process.argv.slice(2);
const unknown = chosen.find((name) => !Object.hasOwn(PARTS, name));
if (unknown !== undefined) {
  console.error(`There is no part ${unknown}. The parts are: ${Object.keys(PARTS).join(', ')}.`);
  process.exit(1);
}
// Each folder, server and guest is cleaned up by a listener of its own.
process.setMaxListeners(0);
process.on('SIGINT', () => process.exit(130));

await buildRoom();
for (const name of chosen.length > 0 ? chosen : Object.keys(PARTS)) {
  const startMs = Date.now();
  await PARTS[name](build);
  console.log(`Part ${name} passed in ${Math.round((Date.now() - startMs) / 1000)} s.\n`);
}
console.log('The boot test passed.');
