// The command that shows who has changed what.
import { printable } from '../../base/names.js';
import { shortTime } from '../../base/times.js';
import { count, orElse } from '../../operations/arguments.js';
import { describeActor, describeChange, readChanges } from '../../store/change-log.js';
import { isStore, noStoreError } from '../../store/store-folder.js';
import { command, json } from '../command.js';
import { printList, printWarning } from '../output.js';
import { storeFolderOf } from '../with-store.js';

const DEFAULT_COUNT = 50;
const LINES_SHOWN = 2;

function inBrief(lines: readonly string[]): string {
  const more = lines.length > LINES_SHOWN ? [`(${lines.length - LINES_SHOWN} more in --json)`] : [];
  return [...lines.slice(0, LINES_SHOWN), ...more].join(' ');
}

export const CHANGES = command({
  name: 'changes',
  summary: 'list the latest changes, by commands and through the API, and who made them',
  examples: ['', '--last 1000 --json'],
  arguments: { last: orElse(DEFAULT_COUNT, count('--last <count>', 'how many to list')), json },
  async run({ last, json }, program) {
    // It does not open the catalog, so it also works when that is damaged.
    const folder = storeFolderOf(program);
    const { changes, unreadLines } = await readChanges(folder);
    printList(changes.slice(-last), json, 'No changes are on record.', {
      TIME: ({ time }) => shortTime(time),
      BY: ({ by }) => printable(describeActor(by)),
      OUTCOME: ({ outcome }) => printable(outcome),
      CHANGE: (change) => printable(inBrief(describeChange(change))),
    });
    if (!isStore(folder)) printWarning(noStoreError(folder).message);
    if (unreadLines > 0)
      printWarning(`Lines of the log that are damaged, or come from a newer glassdisk: ${unreadLines}.`);
  },
});
