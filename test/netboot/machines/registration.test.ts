// What registering machines says before it acts, and what it checks again as it commits.

import { describe, expect, test, vi } from 'vitest';
import { changeNotes, surprisesIn } from '../../../src/netboot/machines/plan-review.js';
import { applyRegistration, planRegistration } from '../../../src/netboot/machines/registration.js';
import { machinesIn, setMachine } from '../../../src/store/catalog/machines.js';
import { removeUser } from '../../../src/store/catalog/user-changes.js';
import { createUser } from '../../../src/store/operations/create-user.js';
import { fileWith, MiB, openStore, stockStore } from '../../support/lab.js';
import { cli, cliError, cliOk } from '../../support/programs.js';

const [ONE, TWO, THREE] = ['52:54:00:0a:bb:01', '52:54:00:0a:bb:02', '52:54:00:0a:bb:03'];

/** It has the image base, the group apps on it, and the persistent users alpha and beta on that group. */
async function stocked() {
  const store = openStore();
  await stockStore(store);
  return store;
}

const planOf = (store, users, options = {}) =>
  planRegistration(
    store,
    Object.entries(users).map(([mac, user], entry) => ({ mac, user, entry })),
    { image: 'base', ...options },
  );
const namesIn = ({ catalog }) => catalog.users().map(({ name }) => name);

test('a changed list moves the cards that it may, and says what it left alone', async () => {
  const store = await stocked();
  await applyRegistration(store, planOf(store, { [ONE]: 'pc1', [TWO]: 'pc2', [THREE]: 'pc3' }));
  const list = fileWith(`mac,user,group,volatile\n${ONE},pc1,apps,yes\n${TWO},alpha,apps,no\n`);
  const { stderr } = await cli(store.folder, 'machine', 'import', list, '--reassign');
  for (const words of [
    'Left alone: pc1 stays on image base, not on group apps.',
    'Left alone: pc1 stays persistent, not volatile.',
    `${TWO} goes from pc2 to alpha. The disk pc2 stays.`,
    `Left alone, as they are not in the list: ${THREE} (pc3).`,
  ])
    expect(stderr).toContain(words);
  expect(stderr).not.toContain('alpha stays');
  expect(store.catalog.user('pc1')).toMatchObject({ group: null, volatile: false });
  expect(machinesIn(store.catalog).map(({ user }) => user)).toEqual(['alpha', 'pc1', 'pc3']);
});

test('rules that an existing user does not get are named', async () => {
  const store = await stocked();
  const plan = planOf(store, { [ONE]: 'alpha' }, { group: 'apps', quotaBytes: MiB, addresses: ['192.0.2.0/24'] });
  expect(changeNotes(plan)).toEqual([
    expect.stringMatching(/alpha stays without a quota, not at a quota of 1/),
    'Left alone: alpha stays open to any address, not open to 192.0.2.0/24.',
    expect.stringContaining('glassdisk disk set'),
  ]);
});

test('a list that gives many machines one disk needs --yes, and a dry run makes nothing', async () => {
  const store = await stocked();
  const list = fileWith(`mac,user\n${ONE},student\n${TWO},student\n${THREE},student\n`);
  const command = [store.folder, 'machine', 'import', list, '--image', 'base'];
  expect(await cliError(...command)).toMatch(/student \(3 machines\).*add --yes/);
  expect(await cliOk(...command, '--dry-run')).toMatch(`${ONE}  student  new card, new persistent disk on image base`);
  expect([namesIn(store), machinesIn(store.catalog)]).toEqual([['alpha', 'beta'], []]);
  await cliOk(...command, '--yes');
  expect(machinesIn(store.catalog)).toHaveLength(3);
});

test('a name that differs from another only in letter case is a surprise', async () => {
  const store = await stocked();
  expect(surprisesIn(store.catalog, planOf(store, { [ONE]: 'Alpha', [TWO]: 'pc1', [THREE]: 'PC1' }))).toEqual([
    expect.stringContaining('Alpha beside alpha, PC1 beside pc1'),
  ]);
  expect(surprisesIn(store.catalog, planOf(store, { [ONE]: 'alpha', [TWO]: 'alpha' }))).toEqual([]);
});

test('a column whose heading means something else can be ignored', async () => {
  const store = await stocked();
  expect(() => planRegistration(store, [{ mac: ONE, user: 'pc1', group: 'Year 7' }], { image: 'base' })).toThrow(
    '--columns group=',
  );
});

describe('when another command runs in between', () => {
  /** Runs `rival` after the new user's layer was begun, and before the transaction that publishes it. */
  function beforeCommit({ catalog }, rival) {
    const begin = catalog.beginLayer.bind(catalog);
    vi.spyOn(catalog, 'beginLayer').mockImplementationOnce((record) => {
      begin(record);
      rival();
    });
  }

  test('a new user takes no card that was given away, and is not made', async () => {
    const store = await stocked();
    const plan = planOf(store, { [ONE]: 'pc1', [TWO]: 'pc2' });
    setMachine(store.catalog, { mac: TWO, user: 'beta' });
    await expect(applyRegistration(store, plan)).rejects.toThrow(
      `${TWO} now boots beta, and was not given to pc2. Only these disks were made, each with its cards: pc1.`,
    );
    expect(namesIn(store)).toEqual(['alpha', 'beta', 'pc1']);
    expect(machinesIn(store.catalog)).toEqual([
      { mac: TWO, user: 'beta' },
      { mac: ONE, user: 'pc1' },
    ]);
  });

  test('--reassign takes a card only from the user that it named', async () => {
    const store = await stocked();
    await applyRegistration(store, planOf(store, { [ONE]: 'pc1' }));
    const plan = planOf(store, { [TWO]: 'alpha', [ONE]: 'alpha' }, { reassign: true });
    setMachine(store.catalog, { mac: ONE, user: 'beta' });
    await expect(applyRegistration(store, plan)).rejects.toThrow(/now boots beta.*Nothing was changed/);
    expect(machinesIn(store.catalog)).toEqual([{ mac: ONE, user: 'beta' }]);
  });

  test("a card does not get a stranger's new disk of the planned name", async () => {
    const store = await stocked();
    const plan = planOf(store, { [ONE]: 'pc1' });
    await createUser(store, 'pc1', { blankBytes: MiB });
    await expect(applyRegistration(store, plan)).rejects.toThrow('The disk pc1 already exists. Nothing was changed.');
    expect(machinesIn(store.catalog)).toEqual([]);
  });

  test('a card does not get a user that was deleted, or made anew as another', async () => {
    const store = await stocked();
    const plan = planOf(store, { [ONE]: 'alpha', [TWO]: 'beta' });
    removeUser(store.catalog, 'beta');
    await expect(applyRegistration(store, plan)).rejects.toThrow(/no disk named "?beta/);
    await createUser(store, 'beta', { blankBytes: MiB });
    await expect(applyRegistration(store, plan)).rejects.toThrow('The disk beta was made anew');
    expect(machinesIn(store.catalog)).toEqual([]);
  });

  test('a card does not get a user that another machine has just got', async () => {
    const store = await stocked();
    const plan = planOf(store, { [ONE]: 'alpha' });
    setMachine(store.catalog, { mac: TWO, user: 'alpha' });
    await expect(applyRegistration(store, plan)).rejects.toThrow(`alpha has just been given the card ${TWO}`);
  });

  test('a user whose move has begun gets no card', async () => {
    const store = await stocked();
    const plan = planOf(store, { [ONE]: 'alpha' });
    vi.spyOn(store.catalog, 'isMoving').mockImplementation((name) => name === 'alpha');
    await expect(applyRegistration(store, plan)).rejects.toThrow('The disk alpha is being moved');
    expect(machinesIn(store.catalog)).toEqual([]);
  });

  test('a user is not made on a group that has become another', async () => {
    const store = await stocked();
    const { catalog } = store;
    const plan = planOf(store, { [ONE]: 'pc1' }, { group: 'apps' });
    const other = { ...catalog.group('apps'), layerId: catalog.image('base').layerId };
    beforeCommit(store, () => vi.spyOn(catalog, 'group').mockReturnValue(other));
    await expect(applyRegistration(store, plan)).rejects.toThrow('The group apps has just changed');
    expect(namesIn(store)).toEqual(['alpha', 'beta']);
  });
});
