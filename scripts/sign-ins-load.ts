// Measures the log of sign-ins and a teacher's requests in a school of 6,000 people, after 90 days.
import { mkdtempSync, rmSync, statSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { monitorEventLoopDelay } from 'node:perf_hooks';
import { setTimeout as sleep } from 'node:timers/promises';
import { formatSize } from '../src/base/sizes.js';
import { DAY_MS } from '../src/base/times.js';
import { operationNamed } from '../src/operations/list.js';
import { performForApi } from '../src/operations/operation.js';
import { deletePeople } from '../src/people/delete-people.js';
import { dayFilesIn, pathOfDay, textOfLine } from '../src/people/sign-ins/day-files.js';
import { listSignIns } from '../src/people/sign-ins/listing.js';
import { addAdministrator } from '../src/store/catalog/administrators.js';
import { insertPerson, peopleIn } from '../src/store/catalog/people.js';
import { appendLines } from '../src/store/log-file.js';
import { Store } from '../src/store/store.js';

const [PEOPLE, DAYS, ENTRIES_A_DAY] = [6000, 90, 24_000];

const folder = mkdtempSync(join(tmpdir(), 'glassdisk-'));
const store = new Store(folder);
const { catalog } = store;

async function measure(what: string, work: () => Promise<unknown>): Promise<void> {
  const delays = monitorEventLoopDelay({ resolution: 1 });
  delays.enable();
  await sleep(10);
  const [startMs, before] = [performance.now(), process.cpuUsage()];
  await work();
  const [ms, { user, system }] = [performance.now() - startMs, process.cpuUsage(before)];
  const [took, used, stall] = [ms, (user + system) / 1000, delays.max / 1e6].map(Math.round);
  delays.disable();
  console.log(`${what}: ${took} ms, ${used} ms of processor time, at most ${stall} ms at a stretch`);
}

try {
  catalog.atomically(() => {
    for (let at = 0; at < PEOPLE; at++)
      insertPerson(catalog, { name: `pupil${at}`, fullName: '', class: `c${at % 200}`, homeBytes: 2 ** 30 }, null);
  });
  const people = peopleIn(catalog);
  for (let day = 1; day <= DAYS; day++) {
    const startMs = (Math.floor(Date.now() / DAY_MS) - day) * DAY_MS;
    const lines = Array.from({ length: ENTRIES_A_DAY }, (_, at) => {
      const { name: person, createdAt: since } = people[(at * 7) % PEOPLE];
      const place = { machine: `pc${at % 2000}`, room: `lab${at % 50}`, reason: '', to: '' } as const;
      return textOfLine({
        person,
        since,
        time: new Date(startMs + at * 1000).toISOString(),
        event: 'sign-in',
        ...place,
      });
    });
    await appendLines(pathOfDay(folder, new Date(startMs).toISOString()), lines);
  }
  const bytes = (await dayFilesIn(folder)).reduce((sum, { path }) => sum + statSync(path).size, 0);
  console.log(`${DAYS * ENTRIES_A_DAY} entries take ${formatSize(bytes)}`);
  await measure('The last 500', () => listSignIns(store, { last: 500 }));
  await measure("A class's last 500", () => listSignIns(store, { inClass: 'c7', last: 500 }));
  await measure("All of a person's", () => listSignIns(store, { people: ['pupil7'], last: 500 }));
  await measure('A search that finds nothing', () => listSignIns(store, { machine: 'none', last: 500 }));
  const teacher = { name: 'jones', passwordHash: '' };
  addAdministrator(catalog, teacher.name, teacher.passwordHash, ['c1', 'c2', 'c3', 'c4', 'c5', 'c6']);
  for (const name of ['person list', 'sign-ins'])
    await measure(`A teacher's ${name}`, () => performForApi(operationNamed(name), {}, { store, teacher }));
  const everybody = operationNamed('person list');
  await measure("An administrator's person list", () => performForApi(everybody, {}, { store, teacher: undefined }));
  const names = people.flatMap((person) => (person.class === 'c7' ? person.name : []));
  await measure('Deleting a class', () => deletePeople(store, names));
} finally {
  store.close();
  rmSync(folder, { recursive: true });
}
