// Apart from the edge's code, so that the command line can name them without loading it.
export const EDGE_DEFAULTS = { cacheBytes: 10 * 2 ** 30, waitSeconds: 30 } as const;
