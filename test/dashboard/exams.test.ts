import { afterAll, expect, test } from 'vitest';
import { examNamed, papersOf, setExamDisk } from '../../src/store/catalog/exams.js';
import { removePersonalDisk } from '../../src/store/catalog/people.js';
import { saveSignIn } from '../../src/store/catalog/sign-ins.js';
import { PASSWORD, stockHome, stockPeople, stockTeacher } from '../people/stock.js';
import { closeBrowser, openConsole, PHONE, page, SLOW } from '../support/console.js';
import { ext } from '../support/disks.js';

afterAll(closeBrowser);

test(
  'a teacher starts an exam with papers, ends it, gets the work and deletes it, on a phone',
  SLOW,
  async (context) => {
    const ui = await openConsole(context, { users: ['alpha'] });
    const { store, catalog, sees, press, picture } = ui;
    stockPeople(store, ['ann', 'ben'], { class: '7a' });
    stockTeacher(store, 'jones', ['7a']);
    saveSignIn(catalog, { machine: 'alpha', person: 'ben', system: 'alpha', exam: null });
    await page.setViewportSize(PHONE);
    await page.goto(`${ui.server.url}/#exams`);
    await page.fill('[name=name]', 'jones');
    await page.fill('[name=password]', PASSWORD);
    await press('Sign in');

    const file = (name) => ({ name, mimeType: 'text/plain', buffer: Buffer.from(name) });
    await press('Start an exam');
    await page.fill('dialog [name=name]', 'maths');
    await page.selectOption('[name=system]', 'group/apps');
    await page.setInputFiles('dialog [type=file]', ['paper.pdf', 'data.csv'].map(file));
    await picture('teacher-exam-start');
    await press('Continue');
    await sees('dialog', /This signs out ben.*Would start the exam maths for ann, ben/s);
    await press('Start');
    await sees('main', 'Handed out data.csv');
    await page.getByLabel('Add papers').setInputFiles(file('correction.txt'));
    await sees('main', 'Handed out correction.txt');
    expect(papersOf(catalog, 'maths').map(({ name }) => name)).toEqual(['paper.pdf', 'data.csv', 'correction.txt']);
    expect(examNamed(catalog, 'maths')).toMatchObject({ group: 'apps', room: null });
    const disk = await stockHome(store, 'ann', ext(context, { sheet: 'my answers' }, [], '1M'));
    removePersonalDisk(catalog, disk);
    setExamDisk(catalog, 'maths', 'ann', 'home', disk);
    await sees('.card', '1 of 2 have signed in. Absent: ben.');
    await picture('teacher-exam');

    await press('End and collect maths');
    expect(await ui.download(() => press('End'))).toMatch(/^PK.*ann\/sheetmy answers/s);
    await sees('main', /from 1 of 2.*Had nothing: ben.*collected/s);
    await picture('teacher-exam-collected');
    await ui.expectClean();
    await press('Delete maths');
    await press('Delete');
    await sees('main', 'There are no exams');

    await press('Sign out');
    await ui.enter();
    await ui.follow('Exams');
    await press('Start an exam');
    await sees('dialog', 'Whoever is in the room');
    await ui.expectClean();
  },
);
