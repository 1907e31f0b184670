import { fileURLToPath } from 'node:url';
import { expect, test } from 'vitest';
import { scratch } from '../support/lab.js';
import { needNamespaces, needPrograms } from '../support/needs.js';
import { succeed } from '../support/programs.js';

const SCRIPT = fileURLToPath(new URL('../support/scenarios/outage-run.js', import.meta.url));

// One run plays all the scenes side by side, since each has to wait for the kernel's probes.
test('an idle machine outlives an outage, and a vanished one gives up its disk when it is asked for', async (context) => {
  needPrograms(context, 'ip', 'nft');
  needNamespaces(context);
  const keptBy = (address) => ({
    rival: expect.stringContaining(`in use by the machine at ${address}`),
    holder: 'written before',
  });
  expect(JSON.parse(await succeed('unshare', ['-rn', process.execPath, SCRIPT, scratch()]))).toEqual({
    idle: keptBy('127.0.0.2'),
    briefOutage: keptBy('127.0.0.3'),
    vanished: 'written before',
    vanishedWhileReading: 'written before',
    vanishedBeforeCommand: [],
    probedInOutage: { destroyed: false, probed: true },
    silentAndBack: { before: false, unplugged: true, back: true, destroyed: false },
    asking: { ignoring: true, off: null },
    neverAskedFor: 'ETIMEDOUT',
  });
});
