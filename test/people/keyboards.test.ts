import { expect, test } from 'vitest';
import { addPerson } from '../../src/people/accounts.js';
import { generatePassword } from '../../src/people/class-lists/password-file.js';
import { asPrintedOn, KEYBOARDS, setKeyboard } from '../../src/people/keyboards.js';
import { openStore } from '../support/lab.js';
import { cliError } from '../support/programs.js';

const ASCII = String.fromCharCode(...Array.from({ length: 95 }, (_, at) => 32 + at));

test.each(KEYBOARDS)('%s has every key, and the letters of generated passwords where the US has them', (keyboard) => {
  expect(asPrintedOn(keyboard, ASCII)).toHaveLength(95);
  const generated = Array.from({ length: 50 }, generatePassword).join('');
  expect(asPrintedOn(keyboard, generated)).toBe(generated);
});

test('an administrator hears of an unknown layout, and of a password that needs AltGr', async () => {
  const store = openStore();
  expect(await cliError(store.folder, 'person', 'keyboard', 'constructor')).toContain('ch:fr');
  await setKeyboard(store, 'de');
  expect((await addPerson(store, 'ann', 'ann@school')).report[1]).toContain('as on a US one');
  expect((await addPerson(store, 'bob', 'bob-at-school!')).report).toHaveLength(1);
});
