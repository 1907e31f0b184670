// The systemd units in assets/, filled in for this installation.
import { readFileSync } from 'node:fs';
import { resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { GlassdiskError } from '../base/errors.js';
import { quote } from '../base/names.js';
import { printWarning } from './output.js';

const asset = (name: string): string => readFileSync(new URL(`../../assets/${name}`, import.meta.url), 'utf8');

/** Node and glassdisk, as the units run them. */
export const PROGRAM = [process.execPath, fileURLToPath(new URL('../../dist/cli/bin.cjs', import.meta.url))] as const;

/** Whether this is the program of the Debian package. */
export const IS_PACKAGED: boolean = PROGRAM[1].startsWith('/usr/lib/glassdisk/');

/** systemd expands % in any setting, and $ in a command too, unless they are doubled. */
const asPath = (path: string): string => JSON.stringify(path).replaceAll('%', '%%');
const asArgument = (path: string): string => asPath(path).replaceAll('$', () => '$$');

export function serverUnit(): string {
  return withProgram(asset('glassdisk.service'));
}

export function folderForUnit(given: string): string {
  const folder = resolve(given);
  if (given === '' || /[\p{Cc}\\"]/u.test(folder))
    throw new GlassdiskError(`A unit cannot name the folder ${quote(given)}.`);
  return folder;
}

export function backupUnit(given: string, keepDays?: number): string {
  const folder = folderForUnit(given);
  const keep = keepDays === undefined ? '' : ` --keep ${keepDays}`;
  const unit = asset('glassdisk-backup.service').replace(/(backup |=)FOLDER/g, (_, before) =>
    before === '=' ? `=${asPath(folder)}` : `${before}${asArgument(folder)}${keep}`,
  );
  const problem = backupFolderProblem(folder);
  if (problem) printWarning(problem);
  return withProgram(unit);
}

export function backupFolderProblem(folder: string): string | undefined {
  const isShut = /^\/(tmp|var\/tmp|usr|etc|boot)\//.test(`${folder}/`);
  return isShut ? `the unit cannot write to ${folder}.` : undefined;
}

export function backupTimerUnit(): string {
  return asset('glassdisk-backup.timer');
}

export function programProblem(): string | undefined {
  // The unit's sandbox hides these folders.
  const hidden = PROGRAM.find((path) => /^\/(home|root|tmp|var\/tmp)\//.test(path));
  return hidden && `the unit cannot see ${hidden}. Install Node and glassdisk under /usr or /opt.`;
}

function withProgram(unit: string): string {
  const problem = programProblem();
  if (problem) printWarning(problem);
  return unit.replace('ExecStart=glassdisk', () => `ExecStart=${PROGRAM.map(asArgument).join(' ')}`);
}
