// The entry of `npm run bench`: runs the parts that are named, or all of them.

import { mkdirSync, mkdtempSync, rmSync } from 'node:fs';
import { availableParallelism, cpus, tmpdir } from 'node:os';
import { join } from 'node:path';
import { Argument, Command, Option } from 'commander';
import { count, listOf, seconds } from '../src/cli/arguments.js';
import { benchAb } from './ab.js';
import { benchLiveAb } from './ab-live.js';
import { benchBackup } from './backup/costs.js';
import { benchDepth } from './backup/depth.js';
import { benchLargeSchool } from './backup/large-school.js';
import { benchClockBoot, benchClockClass } from './cold/clock.js';
import { benchColdBoot, benchColdParts, benchStorm, type ColdOptions } from './cold/cold-boot.js';
import { benchPatterns } from './cold/patterns.js';
import { STORES } from './cold/slow-lab.js';
import { benchEdgeSpeed, benchEdges } from './edges.js';
import { benchFailover } from './failover.js';
import { benchFootprint } from './footprint.js';
import { benchHitRatio } from './hit-ratio.js';
import { benchIscsi } from './iscsi.js';
import { benchChameleon } from './papers/chameleon.js';
import { benchCpcs } from './papers/cpcs.js';
import { benchMining } from './papers/mining.js';
import { benchNetshark } from './papers/netshark.js';
import { benchPackcache } from './papers/packcache.js';
import { benchRssd } from './papers/rssd.js';
import { type Conditions, enter } from './room/conditions.js';
import { benchRoom, type RoomOptions } from './room/room.js';
import { ROOM_CONTENDERS } from './room/servers.js';
import { benchShadows } from './shadows.js';
import { benchClockSpeed, benchSimulator } from './simulator.js';
import { benchSite } from './site.js';
import { benchThroughput } from './throughput.js';
import { DESKTOP_SESSIONS } from './traces.js';

interface Options extends ColdOptions, RoomOptions, Conditions {
  readonly seconds: number;
  readonly rounds: number;
  readonly placement?: string[];
}

/** Each gets a scratch folder. */
type Parts = Readonly<Record<string, (folder: string, options: Options) => unknown>>;

/** The part `papers` stands for all of these. */
const PAPERS: Parts = {
  cpcs: benchCpcs,
  mining: benchMining,
  rssd: benchRssd,
  chameleon: benchChameleon,
  netshark: benchNetshark,
  packcache: benchPackcache,
};

const PARTS: Parts = {
  room: benchRoom,
  throughput: benchThroughput,
  iscsi: benchIscsi,
  'cold-boot': benchColdBoot,
  'cold-parts': benchColdParts,
  patterns: benchPatterns,
  storm: benchStorm,
  shadows: benchShadows,
  ab: (_, { rounds }) => benchAb(rounds),
  'ab-live': (folder, { rounds }) => benchLiveAb(folder, rounds),
  footprint: benchFootprint,
  backup: benchBackup,
  'snapshot-depth': benchDepth,
  'large-school': benchLargeSchool,
  failover: benchFailover,
  simulator: (folder, { rounds }) => benchSimulator(folder, rounds),
  'clock-boot': benchClockBoot,
  'clock-class': benchClockClass,
  'clock-speed': benchClockSpeed,
  'hit-ratio': benchHitRatio,
  edges: (folder, { placement }) => benchEdges(folder, placement),
  'edge-speed': (folder, { rounds }) => benchEdgeSpeed(folder, rounds),
  ...PAPERS,
  site: benchSite,
};

const command = new Command('npm run bench --')
  .addArgument(new Argument('[part...]', 'what to measure (default: all)').choices([...Object.keys(PARTS), 'papers']))
  .option('--seconds <seconds>', 'the length of one run', seconds, 2)
  .option('--rounds <count>', 'runs of each workload on each server', count, 5)
  .option('--machines <counts>', 'for room, with commas (default: 1,30)', listOf(count))
  .addOption(
    new Option('--server <name...>', 'for room (default: all)').choices(ROOM_CONTENDERS.map(({ name }) => name)),
  )
  .option('--trace <file>', 'for room: the sessions to play', DESKTOP_SESSIONS)
  .option('--link <rate>', "for room: the rate of the machines' link, such as 1gbit")
  .option('--sync-ms <ms>', 'make every sync take this much longer', count)
  .option('--placement <names>', 'for edges, with commas (default: all)', listOf(String))
  .addOption(new Option('--store <name...>', 'for cold-boot and cold-parts (default: all)').choices(STORES))
  .addOption(new Option('--group <name...>', 'likewise').choices(['science', 'office', 'dev']))
  .parse();
const options = command.opts<Options>();
enter(options);

const scratch = mkdtempSync(join(tmpdir(), 'glassdisk-bench-'));
process.on('exit', () => rmSync(scratch, { recursive: true, force: true }));
process.on('SIGINT', () => process.exit(130));

console.log(`${availableParallelism()} cores of ${cpus()[0]?.model}, Node ${process.version}`);
const named = command.args.flatMap((part) => (part === 'papers' ? Object.keys(PAPERS) : [part]));
for (const part of new Set(named.length > 0 ? named : Object.keys(PARTS))) {
  const folder = join(scratch, part);
  mkdirSync(folder);
  console.log(`\n== ${part} ==`);
  await PARTS[part](folder, options);
}
