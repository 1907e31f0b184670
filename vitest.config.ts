import { existsSync, statfsSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';
import { BaseSequencer, type TestSpecification } from 'vitest/node';

const DIST = fileURLToPath(new URL('dist/', import.meta.url));
const IN_MEMORY = '/dev/shm';
const LONG_TESTS = 'test/**/*.long.test.ts';
/** Each runs the scenario of the long test of that name, on less. */
const SHORT_VERSIONS = 'test/**/*.short.test.ts';
/** Small files that take long, the slowest first. */
const SLOW_FILES = [
  /(campus|power-loss)\.long\.test/,
  /\.(long|short)\.test|\/dashboard\//,
  /\/(conformance|package|reference|power-loss|races|outages|cpcs|cpcs-plus|shared-cache)\.test/,
];

/** Without an earlier run to go by, vitest starts the smallest files last, and one core then idles while they finish. */
class SlowFirst extends BaseSequencer {
  override async sort(files: TestSpecification[]): Promise<TestSpecification[]> {
    const rankOf = ({ moduleId }: TestSpecification): number =>
      [...SLOW_FILES, /./].findIndex((pattern) => pattern.test(moduleId));
    return (await super.sort(files)).sort((a, b) => rankOf(a) - rankOf(b));
  }
}

/** Tests play their crashes themselves, so real syncs only take time. Some make files of a few hundred MiB. */
function hasRoomInMemory(): boolean {
  const { bavail = 0, bsize = 0 } = existsSync(IN_MEMORY) ? statfsSync(IN_MEMORY) : {};
  return bavail * bsize > 4 * 2 ** 30;
}

/** `--mode long` adds the long tests, in place of their short versions, and keeps its files on a real disk. */
export default defineConfig(({ mode }) => ({
  // Tests run the built code, as Node loads it. Vite would turn every use of an import into a call, which slows
  // the hot loops.
  resolve: { alias: [{ find: /^(\.\.\/)+src\//, replacement: DIST }] },
  test: {
    server: { deps: { external: [new RegExp(`^${DIST.replace(/\W/g, '\\$&')}`)] } },
    globalSetup: 'test/support/build.ts',
    setupFiles: 'test/transport/pooled-writes.ts',
    include: ['test/**/*.test.ts'],
    exclude: [mode === 'long' ? SHORT_VERSIONS : LONG_TESTS],
    sequence: { sequencer: SlowFirst },
    // Tests often wait for child processes, the disk and the network, so there are more workers than cores.
    maxWorkers: availableParallelism() + 2,
    // A worker loads the sources once, and keeps its command runners. So a test must undo what it changes globally,
    // and cannot use `vi.mock`.
    isolate: false,
    restoreMocks: true,
    unstubEnvs: true,
    env: {
      // No test leaves this host, and every Node that starts would read these certificates first.
      NODE_EXTRA_CA_CERTS: '',
      ...(mode === 'long' ? { GLASSDISK_LONG_RUN: '1' } : hasRoomInMemory() && { TMPDIR: IN_MEMORY }),
    },
    // Generous: these catch hangs. Speed is measured by the benchmarks.
    testTimeout: mode === 'long' ? 600_000 : 120_000,
    hookTimeout: 120_000,
    expect: { poll: { timeout: 60_000, interval: 10 } },
  },
}));
