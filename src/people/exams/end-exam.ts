// Ends an exam, and later deletes it. In between, its disks open for nobody, so the work stays as it was at the end.
import { GlassdiskError } from '../../base/errors.js';
import { someOf } from '../../base/names.js';
import { Turns } from '../../base/turns.js';
import { beginBoot } from '../../store/catalog/boots.js';
import type { Catalog } from '../../store/catalog/catalog.js';
import { candidatesOf, examNamed, markExam, removeExam, savePapers } from '../../store/catalog/exams.js';
import { revokeGrant } from '../../store/catalog/grants.js';
import { signInsIn } from '../../store/catalog/sign-ins.js';
import { removeUser } from '../../store/catalog/user-changes.js';
import { changeAndCollect } from '../../store/garbage.js';
import { checkUndisturbed, withDisksOffline } from '../../store/holds.js';
import type { Confirmable, EraseOptions, Outcome } from '../../store/operations/operation.js';
import { syncMachinesOf } from '../../store/running-server.js';
import type { Store } from '../../store/store.js';

const PARALLEL_CUTS = 64;

const changedError = (name: string): Error => new GlassdiskError(`The exam ${name} was changed meanwhile. Try again.`);

const disksOfExam = (catalog: Catalog, name: string): string[] =>
  candidatesOf(catalog, name).flatMap(({ home, system }) => [home, system].filter((disk) => disk !== null));

/** It can be run again, wherever it has stopped. */
export async function stopExam(store: Store, name: string, { confirm }: Confirmable = {}): Promise<Outcome> {
  const { catalog } = store;
  const writersNow = (): string[] => signInsIn(catalog).flatMap(({ person, exam }) => (exam === name ? [person] : []));
  const { startedAt, endedAt } = await catalog.read(() => examNamed(catalog, name));
  if (!endedAt) await confirm?.(`This ends the exam ${name} at once. What its pupils have not saved is lost.`);
  const people = endedAt ? [] : await catalog.read(writersNow);
  const syncs = await syncMachinesOf(store.server, people);
  const unsynced = people.filter((person) => syncs?.[person]?.outcome !== 'done');
  const disks = await catalog.write(() => {
    if (examNamed(catalog, name).startedAt !== startedAt) throw changedError(name);
    markExam(catalog, name, 'ended');
    savePapers(catalog, name, []);
    const disks = disksOfExam(catalog, name);
    for (const disk of disks) {
      beginBoot(catalog, disk, null);
      revokeGrant(catalog, disk);
    }
    return disks;
  });
  // If the command dies here, the server cuts them off itself within seconds. A disk that cannot be saved must not hold
  // up the others, and fails again when it is collected.
  const turns = new Turns(PARALLEL_CUTS);
  await Promise.allSettled(disks.map((disk) => turns.run(() => store.server.vacate(disk, { force: true }))));
  const doubt = `The machines of ${someOf(unsynced)} did not answer, so what was saved in their last half minute may be missing.`;
  return { report: [`The exam ${name} has ended.`, ...(unsynced.length > 0 ? [doubt] : [])] };
}

/** With `force`, also one whose work has not been collected. */
export async function deleteExam(store: Store, name: string, { confirm, force }: EraseOptions = {}): Promise<Outcome> {
  const { catalog } = store;
  const [exam, disks] = await catalog.read(() => [examNamed(catalog, name), disksOfExam(catalog, name)] as const);
  if (exam.endedAt === null) throw new GlassdiskError(`The exam ${name} is running. End it first.`);
  const isUncollected = exam.collectedAt === null && disks.length > 0;
  if (isUncollected && !force)
    throw new GlassdiskError(`The work from the exam ${name} has not been collected. Run: glassdisk exam end ${name}`);
  await confirm?.(
    `This deletes the exam ${name} with its work, which ${isUncollected ? 'has not been collected' : 'then remains only where it was collected to'}.`,
  );
  const offline = { purpose: 'deleted', force: true, discards: true, evenUncollected: true };
  await withDisksOffline(store, disks, offline, () =>
    changeAndCollect(store, () => {
      if (examNamed(catalog, name).startedAt !== exam.startedAt || disksOfExam(catalog, name).join() !== disks.join())
        throw changedError(name);
      for (const disk of disks) {
        checkUndisturbed(store, catalog.user(disk));
        removeUser(catalog, disk);
      }
      removeExam(catalog, name);
    }),
  );
  return { report: [`Deleted the exam ${name}.`] };
}
