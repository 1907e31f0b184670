// The manual page and the completion that the Debian package has.
import { expect, test } from 'vitest';
import { bashCompletion } from '../../scripts/deb/completion.js';
import { manualPage } from '../../scripts/deb/manual-page.js';
import { createProgram } from '../../src/cli/program.js';
import { fileWith } from '../support/lab.js';
import { needPrograms } from '../support/needs.js';
import { succeed } from '../support/programs.js';

test('bash completes commands, options and choices, and leaves other values to the names of files', async (context) => {
  needPrograms(context, 'bash');
  const script = `. ${fileWith(bashCompletion(createProgram()))}
    COMP_WORDS=(glassdisk "$@") COMP_CWORD=$#; _glassdisk; echo -n "\${COMPREPLY[*]}"`;
  for (const [line, offered] of [
    ['ins', 'install'],
    ['--store disk machine wa', 'waiting wake'],
    ['user set pc1 --no-g', '--no-guarded'],
    ['machine enroll --st', '--store'],
    ['serve --check --log-format ', 'text json'],
    ['serve --log-format = j', 'json'],
    ['install --backup ', ''],
    ['image import debian ', ''],
    ['nonsense ] ', ''],
  ])
    expect(await succeed('bash', ['-c', script, 'bash', ...line.split(' ')]), line).toBe(offered);
});

test('the manual page has commands with their options, and no text that roff would take for a request', () => {
  const page = manualPage(createProgram(), new Date(0));
  expect(page).toMatch(/^\.SS glassdisk machine wake .*\nSwitch the disks' machines on/m);
  expect(page).toContain('.TP\n\\fB\\-\\-backup <dir>\\fR\nBack the store up');
  expect(page).not.toMatch(/^['.](?!(TH|SH|SS|TP|B|I|RI|nh|ad)\b)/m);
});
