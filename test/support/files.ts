import { closeSync, openSync, readSync, statSync, writeSync } from 'node:fs';

export function writeAt(path, position, bytes) {
  const fd = openSync(path, 'r+');
  writeSync(fd, bytes, 0, bytes.length, position);
  closeSync(fd);
}

export function flipBit(path, position) {
  const byte = Buffer.alloc(1);
  const fd = openSync(path, 'r');
  readSync(fd, byte, 0, 1, position);
  closeSync(fd);
  writeAt(path, position, Buffer.of(byte[0] ^ 4));
}

export const allocatedBytes = (path) => statSync(path).blocks * 512;
