// What a dialog showed is what is done, whatever happens in the store while it is open.

import { afterAll, expect, test, vi } from 'vitest';
import { WaitingMachines } from '../../src/netboot/machines/waiting.js';
import { deletePeople } from '../../src/people/delete-people.js';
import { draftsIn } from '../../src/store/catalog/drafts.js';
import { machinesIn, setMachine } from '../../src/store/catalog/machines.js';
import { addPersonalDisk, insertPerson, peopleIn } from '../../src/store/catalog/people.js';
import { roomOf, setRoom } from '../../src/store/catalog/rooms.js';
import { saveSignIn } from '../../src/store/catalog/sign-ins.js';
import { createUser } from '../../src/store/operations/create-user.js';
import { deleteUsers, discardDraft } from '../../src/store/operations/delete-user.js';
import { beginDraft } from '../../src/store/operations/drafts.js';
import { publishDraft } from '../../src/store/operations/publish-version.js';
import { rollBackVersion } from '../../src/store/operations/switch-version.js';
import { closeBrowser, openConsole, page, SLOW } from '../support/console.js';
import { BLOCK, eventually, filled, MiB, visit } from '../support/lab.js';
import { longTest } from '../support/long.js';

afterAll(closeBrowser);

const card = (last) => `52:54:00:ab:cd:0${last}`;
const enter = (catalog, name, details) =>
  insertPerson(catalog, { name, fullName: '', class: null, homeBytes: MiB, ...details }, 'hash');

async function cancel() {
  await page.keyboard.press('Escape');
  await page.locator('dialog').waitFor({ state: 'detached' });
}

async function expectRefusal({ submit, sees }, cause) {
  await submit();
  await sees('dialog [role=alert]', cause);
  await cancel();
}

longTest('a dialog that is out of date changes no version, draft or disk', SLOW, async (context) => {
  const { store, catalog, ...ui } = await openConsole(context, { users: ['beta'] });
  await createUser(store, 'alpha', { group: 'apps' }, { volatile: true });
  const { sees, press } = ui;
  const apps = { kind: 'group', name: 'apps' };
  for (const _version of [2, 3]) {
    await beginDraft(store, apps);
    await publishDraft(store, apps, { promote: true });
  }
  await beginDraft(store, apps);
  await ui.enter();
  await ui.follow('Images');
  await press('Roll back apps');
  await sees('dialog', 'Version 2 becomes current again');
  await rollBackVersion(store, apps);
  await expectRefusal(ui, 'The current version of group apps has changed');
  expect(store.versions.get(apps).number).toBe(2);

  const [discard, publish] = ['Discard', 'Publish'].map((verb) => `${verb} the draft of apps`);
  for (const [button, borrower] of [
    [discard, 'alpha'],
    [publish, 'beta'],
  ]) {
    await press(button);
    await sees('dialog', /all that was done on it|becomes a new version/);
    await discardDraft(store, apps);
    await beginDraft(store, apps, { borrower });
    await expectRefusal(ui, 'The draft of group apps has changed');
    expect(draftsIn(catalog)).toMatchObject([{ borrower }]);
    await sees('main', `The machine ${borrower}`);
  }

  await ui.follow('Room');
  for (const button of ['Delete', 'Reset']) {
    await ui.tick('Select alpha');
    await press(button);
    await sees('dialog', /Would \w+ (disk )?alpha/);
    await deleteUsers(store, ['alpha']);
    await createUser(store, 'alpha', { group: 'apps' }, { volatile: true });
    const { layerId } = catalog.user('alpha');
    await expectRefusal(ui, 'The disk alpha has changed');
    expect(catalog.user('alpha').layerId).toBe(layerId);
    // The new disk does not inherit the tick.
    await sees('.selection-bar', 'Select all 2');
  }
  await ui.expectClean();
});

test('a reset says who is running, what it keeps, and what it does not reach', SLOW, async (context) => {
  const { store, catalog, server, sees, press, tick, submit, ...ui } = await openConsole(context);
  await createUser(store, 'kiosk', { group: 'apps' }, { volatile: true });
  await createUser(store, 'own', { group: 'apps' });
  enter(catalog, 'pupil1');
  addPersonalDisk(catalog, { user: 'own', person: 'pupil1', role: 'system' });
  saveSignIn(catalog, { machine: 'kiosk', person: 'pupil1', system: 'own', exam: null });
  await server.connect('own');
  const switchOff = async (client) => {
    await client.close();
    await eventually(() => expect(server.exports.connected()).toHaveLength(1));
  };
  const first = await server.connect('alpha');
  await ui.enter();
  await sees('main', /alpha\s+On/);

  // From here on the page believes that alpha is on, and that beta is off.
  await page.route('**/api/room', (route) => route.fulfill({ status: 304 }));
  await switchOff(first);
  await tick('Select alpha');
  await tick('Select beta');
  await press('Reset');
  await sees('dialog', /Would reset beta\.\s+Cancel/);
  await visit(server, 'alpha', 0, filled(BLOCK, 1));
  const second = await server.connect('beta');
  await submit();
  await sees(
    'dialog',
    /erases .* on alpha[\s\S]*alpha is set aside for 7 days[\s\S]*running: beta\.[\s\S]*Read it again/,
  );
  await submit();
  await sees('dialog [role=alert]', 'Shut down what is running');
  await switchOff(second);
  await ui.finish();
  await sees('.messages', 'Reset 2 disks.');
  await page.unrouteAll();

  await tick('Select kiosk');
  await press('Reset');
  await sees('dialog .plan', /^Would reset kiosk\.\s+Nothing is kept of a volatile disk: kiosk\.$/);
  await sees('dialog .warning', "kiosk goes on running pupil1's own system own, which is not reset.");
  await ui.finish();
  await sees('.message strong', 'which is not reset');
  await ui.expectClean();
});

longTest('a merger of classes is announced, and a chore reaches only those who were ticked', SLOW, async (context) => {
  const { store, catalog, ...ui } = await openConsole(context, { users: [] });
  const { sees, tick } = ui;
  enter(catalog, 'pupil1', { class: '7a', fullName: 'Müller' });
  enter(catalog, 'pupil2', { class: '7a', fullName: 'Groß' });
  enter(catalog, 'pupil3', { class: '8a' });
  enter(catalog, 'leaver', { class: '13a' });
  await ui.enter();
  await ui.follow('People');
  for (const [search, found] of Object.entries({
    muller: 'pupil1',
    gross: 'pupil2',
    MUELLER: 'pupil1',
    '': 'leaver',
  })) {
    await page.getByLabel('Find a person').fill(search);
    await sees('tbody tr', found);
  }

  await page.getByLabel('Show class').selectOption('7a');
  await tick('Select all');
  await ui.chore(
    'Change',
    { class: '8a' },
    'merges people of class 7a with those who were in class 8a already: pupil3',
  );
  await page.getByLabel('Show class').selectOption('');
  await tick('Select leaver');
  await ui.press('Delete');
  await sees('dialog', /^Delete leaver[\s\S]*Would delete the person leaver/);
  await deletePeople(store, ['leaver']);
  enter(catalog, 'leaver', { class: '5a' });
  await expectRefusal(ui, 'The person leaver has changed');
  expect(peopleIn(catalog).map((person) => person.class)).toEqual(['5a', '8a', '8a', '8a']);
  await ui.expectClean();
});

test(
  'enrolment keeps to the cards that it showed, and gives no disk to two machines unasked',
  SLOW,
  async (context) => {
    const { catalog, server, sees, press, fill, submit, ...ui } = await openConsole(context);
    setMachine(catalog, { mac: card(9), user: 'alpha' });
    setRoom(catalog, 'alpha', 'lab1');
    for (const last of [1, 2]) await fetch(`${server.bootUrl}/machines/${card(last)}/script`);
    await ui.enter();
    await press('Enrol');
    await fill({ 'name-1': 'pc', 'name-2': 'pc', room: 'lab2' });
    await submit();
    await sees('dialog [role=alert]', 'The name pc is given more than once');
    await fill({ 'name-2': 'alpha' });
    await submit();
    await sees('dialog [role=alert]', `The name alpha is taken by the machine ${card(9)} in room lab1`);
    await fill({ secondCard: true });
    await submit();
    await sees('dialog .warning', /share the disk alpha.*\s+alpha goes from room lab1 to lab2/);

    // A server that restarts numbers the machines anew.
    const { list } = WaitingMachines.prototype;
    const renumbered = vi.spyOn(WaitingMachines.prototype, 'list').mockImplementation(function (...given) {
      return list.apply(this, given).map((machine) => ({ ...machine, number: 3 - machine.number }));
    });
    await ui.finish().finally(() => renumbered.mockRestore());
    expect(machinesIn(catalog).map(({ mac, user }) => `${user} ${mac.at(-1)}`)).toEqual(['alpha 2', 'alpha 9', 'pc 1']);
    expect(roomOf(catalog, 'alpha')).toBe('lab2');

    const spellings = {
      '52-54-00-AB-CD-01': 'pc',
      '5254.00ab.cd09': 'alpha',
      '52:54:0:ab:cd:1': 'pc',
      'cd:02': 'alpha',
    };
    for (const [search, found] of Object.entries(spellings)) {
      await page.getByLabel('Find a machine or person').fill(search);
      await sees('main', new RegExp(`Select all 1\\b[\\s\\S]*\\b${found}\\s+Off`));
    }
    await ui.follow('alpha');
    await ui.chore(`Remove card ${card(2)}`);
    expect(machinesIn(catalog).map(({ mac }) => mac)).toEqual([card(9), card(1)]);
    await ui.expectClean();
  },
);
