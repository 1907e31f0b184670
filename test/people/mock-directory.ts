// Stands in for the directories that the tests cannot run.
import { once } from 'node:events';
import { createServer } from 'node:net';
import { onTestFinished } from 'vitest';
import { setDirectory } from '../../src/people/directory/configure.js';

const BIND = 0x60;
const SEARCH = 0x63;

function ber(tag, ...parts) {
  const contents = Buffer.concat(parts.map((part) => Buffer.from(part)));
  return Buffer.concat([Buffer.of(tag, 0x81, contents.length), contents]);
}

/** Gives the store a directory that answers each bind with its `result`: a code and words. Each search finds an entry. */
export async function useDirectory(store) {
  const directory = { result: [0, ''] };
  const server = createServer((socket) =>
    socket
      .on('error', () => {})
      .on('data', (request) => {
        const start = request[1] < 128 ? 2 : 2 + (request[1] & 127);
        const send = (tag, ...parts) => socket.write(ber(0x30, request.subarray(start, start + 3), ber(tag, ...parts)));
        const end = (tag, [code, words]) => send(tag, [10, 1, code], ber(4), ber(4, words));
        if (request[start + 3] === BIND) end(0x61, directory.result);
        if (request[start + 3] !== SEARCH) return;
        send(0x64, ber(4, 'cn=somebody'), ber(0x30));
        end(0x65, [0, '']);
      }),
  ).listen(0, '127.0.0.1');
  await once(server, 'listening');
  onTestFinished(() => void server.close());
  await setDirectory(store, `ldap://127.0.0.1:${server.address().port}`, { bindAs: 'uid={name},dc=school' });
  return directory;
}
