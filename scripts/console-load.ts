// Measures what the console costs with 2,000 persistent machines, half of them connected. It reports CPU time, so that
// other work on the host distorts it little. Run it after a build: npx tsx scripts/console-load.ts
import { execFileSync } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { chromium } from 'playwright-core';
import { startService } from '../src/admin/service.js';
import { NbdClient } from '../src/nbd/client/client.js';
import { formatUri } from '../src/nbd/uri.js';
import { OPEN_ACCESS } from '../src/store/access.js';
import { setRoom } from '../src/store/catalog/rooms.js';
import { importImage } from '../src/store/operations/import-image.js';
import { Store } from '../src/store/store.js';
import { resolveBase } from '../src/store/user-layers.js';

const MACHINES = 2000;
const ROOM_SIZE = 25;
const WATCH_SECONDS = 60;

/** Of the event loop's thread alone. On a busy host, the other threads may run for long while it waits for a core. */
function cpuMs(): number {
  return Number.parseInt(readFileSync('/proc/thread-self/schedstat', 'latin1'), 10) / 1e6;
}

/** The event loop's CPU time while `work` runs, and the most that it used between two of its turns. */
async function inServer(what: string, work: () => Promise<unknown>): Promise<void> {
  const startMs = cpuMs();
  let [lastMs, longestMs] = [startMs, 0];
  const turn = (): void => {
    longestMs = Math.max(longestMs, cpuMs() - lastMs);
    lastMs = cpuMs();
  };
  const timer = setInterval(turn, 5);
  await work().finally(() => clearInterval(timer));
  turn();
  console.log(`Server, ${what}: ${Math.round(cpuMs() - startMs)} ms, at most ${Math.round(longestMs)} ms at a stretch`);
}

const folder = mkdtempSync(join(tmpdir(), 'glassdisk-'));
const store = new Store(join(folder, 'store'));
writeFileSync(join(folder, 'disk'), Buffer.alloc(2 ** 20, 1));
await importImage(store, 'debian', join(folder, 'disk'));
const { parentId, sizeBytes } = resolveBase(store, { image: 'debian' });
const names = Array.from({ length: MACHINES }, (_, number) => `pc${number}`);
await store.addLayers(
  names.map((owner) => ({ kind: 'user', owner, parentId, sizeBytes, link: null })),
  (layerIds) => {
    const settings = { image: 'debian', group: null, volatile: false, quotaBytes: null, access: OPEN_ACCESS };
    for (const [at, name] of names.entries()) {
      store.catalog.addUser({ name, layerId: layerIds[at], ...settings });
      setRoom(store.catalog, name, `lab${Math.floor(at / ROOM_SIZE)}`);
    }
  },
);
const anyPort = { host: '127.0.0.1', port: 0 };
const service = await startService(store, { listen: [anyPort], admin: anyPort, cacheBytes: 2 ** 24, graceMs: 60_000 });
const clients: NbdClient[] = [];
for (let number = 0; number < MACHINES; number += 2)
  clients.push(await NbdClient.connect(formatUri(service.server.addresses[0], `pc${number}`)));

const browser = await chromium.launch({
  executablePath: execFileSync('sh', ['-c', 'command -v chromium'], { encoding: 'utf8' }).trim(),
  args: ['--disable-gpu', '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1'],
});
const page = await browser.newPage();
page.setDefaultTimeout(300_000);
const devTools = await page.context().newCDPSession(page);
await devTools.send('Performance.enable', { timeDomain: 'threadTicks' });
const pageMs = async (): Promise<number> =>
  1000 *
  ((await devTools.send('Performance.getMetrics')).metrics.find(({ name }) => name === 'TaskDuration')?.value ?? 0);
async function inPage(what: string, script: string): Promise<void> {
  const startMs = await pageMs();
  await page.evaluate(script);
  await sleep(1500);
  console.log(`Page, ${what}: ${Math.round((await pageMs()) - startMs)} ms`);
}

/** Each change to the catalog makes the server work the room out anew. */
async function keepChanging(): Promise<void> {
  for (let second = 0; second < WATCH_SECONDS; second += 2) {
    await store.catalog.write(() => setRoom(store.catalog, 'pc0', `moved${second}`));
    await sleep(2000);
  }
}

// The first request works out the findings, which are then only refreshed now and then.
const headers = { authorization: `Bearer ${service.admin.token}` };
await inServer('the first request', async () => (await fetch(`${service.admin.url}/api/room`, { headers })).text());
await page.goto(`${service.admin.url}/#token=${service.admin.token}`);
await page.waitForSelector('.tile');
console.log(`Page, loading: ${Math.round(await pageMs())} ms`);
await inPage('selecting all', `document.querySelector('[aria-label="Select all"]').click()`);
await inServer(`${WATCH_SECONDS} s with the room open`, keepChanging);
await inPage(
  'searching',
  `Object.assign(document.querySelector('[type=search]'), { value: 'pc1' }).dispatchEvent(new Event('input'))`,
);

await browser.close();
for (const client of clients) client.destroy();
await service.stop();
store.close();
rmSync(folder, { recursive: true });
