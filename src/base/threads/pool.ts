// Node's pool of threads, which serves calls in the order of their arrival.

/** Node reads the same setting when it starts the pool. */
const THREADS = Number(process.env.UV_THREADPOOL_SIZE) || 4;

export const threadPool = {
  /** The data path's calls that are under way. Some can wait long for a disk. */
  calls: 0,
  /** Whether a new call will start at once. Half of the pool is left to the calls that are not counted. */
  hasRoom(): boolean {
    return this.calls < THREADS / 2;
  },
};
