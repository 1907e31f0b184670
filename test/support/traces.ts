import { TraceReader } from '../../src/trace/reader.js';
import { HEADER } from '../../src/trace/row.js';
import { fileWith } from './lab.js';

/** A file in glassdisk's own format. */
export const traceWith = (...rows) => fileWith(`${HEADER}${rows.join('\n')}\n`, 'trace.csv');

/** The rows of a file as text, and what the reader says of it. */
export async function readTrace(path, options = {}) {
  const reader = new TraceReader(path, options);
  const rows = [];
  await reader.forEach(({ seconds, client, session, op, layer, offset, length }) => {
    rows.push([Number(seconds.toFixed(6)), client, session, op, layer, offset, length].join());
  });
  return { rows, format: reader.format.name, notes: reader.notes().join('\n') };
}
