import { codeOf, messageOf } from '../base/errors.js';
import { isDamage, RECOVERY_ADVICE } from '../store/catalog/sqlite/schema.js';
import { createProgram } from './program.js';

// A closed pipe, as with `| head`, is no reason to fail, and never a reason for a server to stop.
for (const stream of [process.stdout, process.stderr]) stream.on('error', () => {});

export async function main(): Promise<void> {
  try {
    await createProgram().parseAsync();
  } catch (error) {
    const context = codeOf(error)?.startsWith('SQLITE_') ? "The store's catalog failed: " : '';
    const advice = isDamage(error) ? `. ${RECOVERY_ADVICE}` : '';
    console.error(`glassdisk: ${context}${messageOf(error).replace(/\s*\n\s*/g, ' ')}${advice}`);
    process.exitCode = 1;
  }
}
