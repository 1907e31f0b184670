// Runs one glassdisk command after another, as its parent asks. Loading the program costs far more than most commands,
// and this process does it once. Being a process of its own, it meets a test's servers and locks as any command would.
import { main } from '../../dist/cli/main.js';

/** Those that commands listen for, expecting to be alone in their process. */
const EVENTS = ['SIGTERM', 'SIGINT', 'SIGHUP'];

/** What the command under way has printed, and the status that it gave to `process.exit`. */
let result;

for (const name of ['stdout', 'stderr']) {
  process[name].setMaxListeners(0).write = (text, ...rest) => {
    if (result && result.status === undefined) result[name] += text;
    const done = rest.at(-1);
    if (typeof done === 'function') process.nextTick(done);
    return true;
  };
}

// The parser of arguments exits after a mistake or after help.
process.exit = (status) => {
  result.status ??= status;
  throw new Error('The command has exited.');
};

process.on('message', (args) => {
  result = { stdout: '', stderr: '' };
  process.argv.splice(2, Infinity, ...args);
  process.channel.unref();
  void main();
});

// A command is over when its process would end. So one that leaves a socket or a timer behind hangs here too.
process.on('beforeExit', () => {
  if (!result || !process.connected) return;
  process.channel.ref();
  process.send({ status: process.exitCode ?? 0, ...result });
  result = undefined;
  process.exitCode = undefined;
  for (const event of EVENTS) process.removeAllListeners(event);
});
