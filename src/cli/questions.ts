// Asks before data is lost, and for passwords. A password is never an argument, which others could see.
import { createInterface } from 'node:readline/promises';
import { GlassdiskError, messageOf } from '../base/errors.js';
import { checkNewPassword } from '../base/passwords.js';
import { LOST_LETTER } from '../base/text/encoding.js';
import { allLinesOf } from '../base/text/lines.js';

export async function readNewPassword(name: string): Promise<string> {
  const password = await (process.stdin.isTTY ? atTerminal((ask) => askTwice(name, ask)) : readOneLine());
  checkNewPassword(password);
  return password;
}

/** For a password that is in use somewhere else, and so follows that place's rules. */
export function readPassword(name: string): Promise<string> {
  return process.stdin.isTTY ? atTerminal((ask) => ask(`Password of ${name}: `)) : readOneLine();
}

type Ask = (prompt: string) => Promise<string>;

async function askTwice(name: string, ask: Ask): Promise<string> {
  const password = await ask(`New password for ${name}: `);
  checkNewPassword(password);
  if ((await ask('The same again: ')) === password) return password;
  throw new GlassdiskError('The two passwords differ. Nothing was changed.');
}

async function atTerminal(dialogue: (ask: Ask) => Promise<string>): Promise<string> {
  // With no output, the line can be edited as usual and nothing is echoed.
  const terminal = createInterface({ input: process.stdin, terminal: true, historySize: 0 });
  const lines = terminal[Symbol.asyncIterator]();
  const ask = async (prompt: string): Promise<string> => {
    process.stderr.write(prompt);
    const { value, done } = await lines.next();
    process.stderr.write('\n');
    if (done) throw new GlassdiskError('Nothing was changed.');
    return value;
  };
  return dialogue(ask).finally(() => terminal.close());
}

async function readOneLine(): Promise<string> {
  const lines = await allLinesOf(process.stdin, { lines: 100, mebibytes: 1 }).catch((error) => {
    throw new GlassdiskError(`Cannot read a password from standard input: ${messageOf(error)}.`);
  });
  const [password, ...more] = lines.filter((line) => line !== '');
  if (password === undefined || more.length > 0)
    throw new GlassdiskError('Standard input must have one line, with the password. At a terminal, the command asks.');
  if (password.includes(LOST_LETTER)) throw new GlassdiskError('The password has a damaged letter. Give it in UTF-8.');
  return password;
}

/** Throws unless the user agrees. A script has nobody to ask, and must say `--yes`. */
export async function confirm(consequence: string): Promise<void> {
  if (!process.stdin.isTTY) throw new GlassdiskError(`${consequence} To go ahead, add --yes.`);
  const terminal = createInterface({ input: process.stdin, output: process.stderr });
  const answer = await Promise.race([
    terminal.question(`${consequence} Go ahead? [y/N] `).catch(() => ''),
    new Promise<string>((resolve) => terminal.on('close', () => resolve(''))),
  ]);
  terminal.close();
  if (!/^y(es)?$/i.test(answer.trim())) throw new GlassdiskError('Nothing was changed.');
}
