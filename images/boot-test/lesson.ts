// A lesson: a teacher hands a file out, a pupil works on it, and the teacher collects it.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { BIN } from '../../native-free-bench/processes.js';
import { Guest } from './guest.js';
import { Lab, MACS, scratchFolder } from './lab.js';
import { ROOM_NETWORK } from './room.js';
import { addPupils, expectShell, FIRMWARE_ON_CONSOLE, PASSWORD, signIn } from './sign-in.js';

const onceThere = (path: string): string => `until [ -e ${path} ]; do sleep 1; done`;

export async function testLesson(build: string): Promise<void> {
  const lab = Lab.withImage(build);
  addPupils(lab, 'pupil1', 'pupil2');
  lab.show('person', 'set', '--all', '--class', '7a', '--home', '64M');
  lab.show('machine', 'add', MACS.pc1, 'pc1', '--image', 'debian', '--sign-in');
  const addTeacher = [BIN, '--store', lab.store, 'admin', 'add', 'jones', '--class', '7a'];
  execFileSync(process.execPath, addTeacher, { input: `${PASSWORD}\n` });
  const homes = scratchFolder();
  const oldHome = 'mkdir -p pupil2/.ssh; cd pupil2; echo OLD=kept > .bashrc; echo key > .ssh/id; chmod 600 .ssh/id';
  execFileSync('sh', ['-c', `${oldHome}; ln -s .ssh/id link`], { cwd: homes });
  lab.show('person', 'hand-out', homes, '--homes', '--all');
  const server = await lab.serve();
  const ask = await teacherAt(lab);
  const handOut = (name: string, contents: string): Promise<Response> =>
    ask(`hand-outs?inClass=7a&into=Maths&name=${name}`, new Blob([contents]));

  const pc1 = new Guest(ROOM_NETWORK, MACS.pc1, 'bios', FIRMWARE_ON_CONSOLE);
  await signIn(pc1, 'pupil1', PASSWORD);
  await expectShell(pc1, 'pupil1', 'pc1');
  await handOut('sheet.txt', 'question\n');
  await pc1.expectOutput(`${onceThere('Maths/sheet.txt')}; cat Maths/*; stat -c %U Maths/*`, /^question pupil1$/);
  await pc1.expectOutput('echo answer >> Maths/sheet.txt; ln -s /etc/passwd Maths/link', /^$/);
  await handOut('sheet.txt', 'another\n');
  await pc1.expectOutput(`${onceThere('Maths/*2*')}; cat Maths/sheet.txt Maths/*2*`, /^question answer another$/);

  await pc1.expectOutput('fallocate -l 45M filler', /^$/);
  await handOut('film', 'film'.repeat(4 * 2 ** 20));
  const deliver = "su - -c 'systemctl start glassdisk-hand-outs'";
  await pc1.expectOutput(`${deliver}; systemctl list-timers | grep -c hand-outs; ls Maths | grep -c film`, /^1 0$/);
  const [film] = (await (await ask('operations/person/hand-outs', {})).json()) as { id: string; waiting: object }[];
  assert.deepEqual(film.waiting, [
    { person: 'pupil1', failure: 'The home is full.' },
    { person: 'pupil2', failure: null },
  ]);
  await pc1.expectOutput(`rm filler; sync; ${deliver}; wc -c < Maths/film`, /^16777216$/);
  await ask('operations/person/withdraw', { inClass: '7a', handOut: film.id });

  // Nothing syncs this but the collection.
  await pc1.expectOutput('echo at the bell >> Maths/sheet.txt', /^$/);
  const zip = join(scratchFolder(), '7a.zip');
  writeFileSync(zip, Buffer.from(await (await ask('collections', { inClass: '7a', path: 'Maths' })).arrayBuffer()));
  const unzip = (name: string): string => `${execFileSync('unzip', ['-p', zip, name])}`;
  console.log(unzip('Who*'));
  assert.equal(unzip('pupil1/sheet.txt'), 'question\nanswer\nat the bell\n');
  assert.match(unzip('Who*'), /Had nothing: pupil2.*Left out symbolic links/s);

  pc1.press('exit\n');
  await pc1.waitFor(/reboot: Restarting system/);
  await signIn(pc1, 'pupil2', PASSWORD);
  await expectShell(pc1, 'pupil2', 'pc1');
  await pc1.expectOutput('cat Maths/sheet.txt Maths/*2*; ls Maths | wc -l', /^question another 2$/);
  await pc1.expectOutput('echo $OLD; cat link; stat -c "%U %a" .ssh/id ~', /^kept key pupil2 600 pupil2 700$/);
  lab.show('person', 'hand-outs');
  pc1.expectNoDiskError();
  await pc1.destroy();
  await server.stop();
}

/** Signs the teacher in, and returns a function that posts to the API in their name. */
async function teacherAt(lab: Lab): Promise<(route: string, body: object) => Promise<Response>> {
  const { url } = JSON.parse(readFileSync(join(lab.store, 'server.json'), 'utf8'));
  let token = '';
  const ask = async (route: string, body: object): Promise<Response> => {
    const response = await fetch(`${url}/api/${route}`, {
      method: 'POST',
      headers: { authorization: `Bearer ${token}` },
      body: body instanceof Blob ? body : new Blob([JSON.stringify(body)], { type: 'application/json' }),
    });
    if (!response.ok) throw new Error(await response.text());
    return response;
  };
  ({ token } = (await (await ask('sign-in', { name: 'jones', password: PASSWORD })).json()) as { token: string });
  return ask;
}
