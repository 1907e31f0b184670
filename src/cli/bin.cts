#!/usr/bin/env node
// Settings that must be made before anything else loads. It is CommonJS because loading an ES module starts Node's
// thread pool, whose size is fixed from then on.
import v8 = require('node:v8');

// With the default of four threads, a few users' syncs would hold up everyone's reads.
process.env.UV_THREADPOOL_SIZE ??= '32';
// Requests make only short-lived garbage, yet under load V8 would let its heaps grow by about 50 MiB.
v8.setFlagsFromString('--semi-space-growth-factor=1');
v8.setFlagsFromString('--optimize-for-size');

void import('./main.js').then(({ main }) => main());
