// The chore that makes accounts from a class list.
import { formatSize } from '../../base/sizes.js';
import { Field, given, TextField, TickField } from '../parts/fields.js';
import type { Chore } from '../parts/lab.js';

/** The server finds the list's encoding, so it gets the bytes as they are. */
async function base64Of(file: Blob): Promise<string> {
  return btoa(Array.from(new Uint8Array(await file.arrayBuffer()), (byte) => String.fromCharCode(byte)).join(''));
}

/** In base64, this is most of what the server takes in one request. */
const MAX_LIST_BYTES = 700 * 1024;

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
      </div>
      <TickField label="Leave out rows that are wrong" name="skipBadRows" />
      <TickField label="Also give new passwords to people who are here already" name="resetPasswords" />
    </>
  ),
  async change(values) {
    const list = values.list as unknown as File;
    if (list.size > MAX_LIST_BYTES)
      throw new Error(
        `${list.name} has over ${formatSize(MAX_LIST_BYTES)}. On the server, run: glassdisk person import`,
      );
    const flags = { skipBadRows: Boolean(values.skipBadRows), resetPasswords: Boolean(values.resetPasswords) };
    return {
      path: 'people/import',
      about: ['people'],
      body: { base64: await base64Of(list), class: given(values.class), columns: given(values.columns), ...flags },
      done: `Imported ${list.name}.`,
      onAnswer: ({ passwords }: { passwords?: string }) => passwords && onPasswords(passwords),
    };
  },
});
