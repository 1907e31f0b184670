// Writes the parts of the Debian package that follow from the code, into the copy that build.sh has prepared.
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { createProgram } from '../../src/cli/program.js';
import { bashCompletion } from './completion.js';
import { manualPage } from './manual-page.js';

process.chdir(process.argv[2]);
const read = (path: string): string => readFileSync(path, 'utf8');
const write = (name: string, text: string): void => writeFileSync(join('debian', name), text);
const program = createProgram();
const now = new Date();

// apt takes a later build of the same release for an upgrade.
const version = `${program.version()}+${now.toISOString().replace(/\D/g, '').slice(0, 14)}`;
const maintainer = /^Maintainer: (.*)/m.exec(read('debian/control'))?.[1];
const date = now.toUTCString().replace('GMT', '+0000');
write(
  'changelog',
  `glassdisk (${version}) trixie; urgency=medium\n\n  * Built from a checkout.\n\n -- ${maintainer}  ${date}\n`,
);

const { packages }: { packages: Record<string, { license?: string; dev?: true; optional?: true }> } = JSON.parse(
  read('package-lock.json'),
);
const modules = Object.entries(packages).flatMap(([path, { license = 'see its folder', dev, optional }]) =>
  path === '' || dev || optional ? [] : `  ${path}: ${license}\n`,
);
write(
  'copyright',
  `${read('LICENSE')}
These modules in /usr/lib/glassdisk have authors and licences of their own.
The Apache licence is in /usr/share/common-licenses/Apache-2.0.

${modules.join('')}`,
);

write('glassdisk.1', manualPage(program, now));
mkdirSync('debian/completion');
write('completion/glassdisk', bashCompletion(program));
