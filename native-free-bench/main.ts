import { mkdirSync, mkdtempSync, rmSync } from 'node:fs';
import { availableParallelism, cpus, tmpdir } from 'node:os';
import { join } from 'node:path';
import { Argument, Command } from 'commander';
import { count, seconds } from '../src/cli/arguments.js';
import { benchFootprint } from './footprint.js';
import { benchHitRatio } from './hit-ratio.js';
import { benchThroughput } from './throughput.js';

const PARTS = ['throughput', 'hit-ratio', 'footprint'];

const command = new Command('npm run bench --')
  .addArgument(new Argument('[part...]', 'what to measure (default: all)').choices(PARTS))
  .option('--seconds <seconds>', 'the length of one run', seconds, 2)
  .option('--rounds <count>', 'runs of each workload on each server', count, 5)
  .parse();
const options = command.opts<{ seconds: number; rounds: number }>();

const scratch = mkdtempSync(join(tmpdir(), 'glassdisk-bench-'));
process.on('exit', () => rmSync(scratch, { recursive: true, force: true }));
process.on('SIGINT', () => process.exit(130));

console.log(`${availableParallelism()} cores of ${cpus()[0]?.model}, Node ${process.version}`);
for (const part of command.args.length > 0 ? command.args : PARTS) {
  const folder = join(scratch, part);
  mkdirSync(folder);
  console.log(`\n== ${part} ==`);
  if (part === 'throughput') await benchThroughput(folder, options.seconds, options.rounds);
  else if (part === 'footprint') await benchFootprint(folder);
  else benchHitRatio();
}
