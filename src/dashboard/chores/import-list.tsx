// The chore that makes accounts from a class list.
import { formatSize, parseSize } from '../../base/sizes.js';
import { pathOf, post } from '../parts/api.js';
import { Field, given, TextField, TickField } from '../parts/fields.js';
import type { Chore } from '../parts/lab.js';
import { refresh } from '../parts/polling.js';
import { MUST_CHANGE } from './people.js';

/** The server finds the list's encoding, so it gets the bytes as they are. */
async function base64Of(file: Blob): Promise<string> {
  return btoa(Array.from(new Uint8Array(await file.arrayBuffer()), (byte) => String.fromCharCode(byte)).join(''));
}

/** In base64, this is most of what the server takes in one request. */
const MAX_LIST_BYTES = 700 * 1024;
const ENCODINGS = ['windows-1250', 'windows-1251', 'windows-1252', 'windows-1254', 'macintosh', 'utf-8'];

export const importList = (classes: readonly string[], onPasswords: (csv: string) => void): Chore => ({
  title: 'Import a class list',
  verb: 'Import',
  hasDryRun: true,
  explanation:
    'Save the list from your spreadsheet as CSV. Passwords are made for those who have none, and you get them as a file.',
  fields: (
    <>
      <Field label="Class list">{(control) => <input {...control} type="file" name="list" required />}</Field>
      <div class="two-columns">
        <TextField label="Class" name="class" hint="If the list has no column for it." suggestions={classes} />
        <TextField label="Columns" name="columns" hint="Only if they are misread. Such as last=1,first=2." />
        <TextField label="Encoding" name="encoding" hint="Only if letters are misread." suggestions={ENCODINGS} />
        <TextField label="Size of home" name="home" hint="For those who are new. Such as 4G." />
      </div>
      <TickField label="Put people in its classes as well as their own" name="join" />
      <TickField label="The list has no headings" name="noHeadings" />
      <TickField label="Leave out rows that are wrong" name="skipBadRows" />
      <TickField label="Also give new passwords to people who are here already" name="resetPasswords" />
      {MUST_CHANGE}
      <TickField label="The directory checks the passwords of new people" name="directory" />
      <TickField label="Suspend those whom it marks as leavers" name="suspendLeavers" />
      <TickField label="Suspend those who are missing from its classes" name="suspendMissing" />
    </>
  ),
  async change(values) {
    const list = values.list as unknown as File;
    if (list.size > MAX_LIST_BYTES)
      throw new Error(
        `${list.name} has over ${formatSize(MAX_LIST_BYTES)}. On the server, run: glassdisk person import`,
      );
    let kept: string | undefined;
    const home = given(values.home);
    return {
      path: 'people/import',
      about: ['people'],
      body: {
        base64: await base64Of(list),
        class: given(values.class),
        columns: given(values.columns),
        encoding: given(values.encoding),
        homeBytes: home && parseSize(home),
        headings: !values.noHeadings,
        skipBadRows: Boolean(values.skipBadRows),
        resetPasswords: Boolean(values.resetPasswords),
        mustChange: Boolean(values.mustChange),
        directory: Boolean(values.directory),
        join: Boolean(values.join),
        suspendLeavers: Boolean(values.suspendLeavers),
        suspendMissing: Boolean(values.suspendMissing),
        keepPasswords: true,
      },
      done: `Imported ${list.name}.`,
      onAnswer(answer: { passwords?: string; passwordFile?: string }) {
        kept = answer.passwordFile;
        if (answer.passwords) onPasswords(answer.passwords);
      },
      // The page can now save them again, so the server's copy is needless. If this fails, the page goes on offering it.
      after: () => kept && post(pathOf('password-files', kept, 'delete'), {}).then(refresh, refresh),
    };
  },
});
