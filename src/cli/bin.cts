#!/usr/bin/env node
// CommonJS, because loading an ES module starts Node's thread pool and its size is fixed from then on.
// With the default of four threads, a few users' syncs would hold up everyone's reads.
process.env.UV_THREADPOOL_SIZE ??= '32';

void import('./main.js');
