import { availableParallelism } from 'node:os';
import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';
import { BaseSequencer, type TestSpecification } from 'vitest/node';

const DIST = fileURLToPath(new URL('dist/', import.meta.url));
const LONG_TESTS = 'test/**/*.long.test.ts';
/** Each runs the scenario of the long test of that name, on less. */
const SHORT_VERSIONS = 'test/**/*.short.test.ts';
/** Small files that take long, the slowest first. */
const SLOW_FILES = [
  /(campus|power-loss)\.long\.test/,
  /\.(long|short)\.test/,
  /\/(conformance[\w-]*|package|reference|power-loss|races|outages)\.test/,
];

/** Without an earlier run to go by, vitest starts the smallest files last, and one core then idles while they finish. */
class SlowFirst extends BaseSequencer {
  override async sort(files: TestSpecification[]): Promise<TestSpecification[]> {
    const rankOf = ({ moduleId }: TestSpecification): number =>
      [...SLOW_FILES, /./].findIndex((pattern) => pattern.test(moduleId));
    return (await super.sort(files)).sort((a, b) => rankOf(a) - rankOf(b));
  }
}

/**
 * `--mode long` runs the soak and cluster tests, and only those. `--mode all` runs them together with the others, in
 * place of their short versions.
 */
export default defineConfig(({ mode }) => ({
  // Tests run the built code, as Node loads it. Vite would turn every use of an import into a call, which slows
  // the hot loops.
  resolve: { alias: [{ find: /^(\.\.\/)+src\//, replacement: DIST }] },
  test: {
    server: { deps: { external: [new RegExp(`^${DIST.replace(/\W/g, '\\$&')}`)] } },
    globalSetup: 'test/support/build.ts',
    include: [mode === 'long' ? LONG_TESTS : 'test/**/*.test.ts'],
    exclude: mode === 'long' ? [] : [mode === 'all' ? SHORT_VERSIONS : LONG_TESTS],
    sequence: { sequencer: SlowFirst },
    // Tests often wait for child processes, the disk and the network, so there are more workers than cores.
    maxWorkers: availableParallelism() + 2,
    // A worker loads the sources once, and keeps its command runners. So a test must undo what it changes globally,
    // and cannot use `vi.mock`.
    isolate: false,
    restoreMocks: true,
    unstubEnvs: true,
    // No test leaves this host, and every Node that starts would read these certificates first.
    env: { NODE_EXTRA_CA_CERTS: '' },
    // Generous: these catch hangs. Speed is measured by the benchmarks.
    testTimeout: mode === 'long' || mode === 'all' ? 600_000 : 120_000,
    hookTimeout: 120_000,
    expect: { poll: { timeout: 60_000, interval: 10 } },
  },
}));
