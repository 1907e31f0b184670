const SMALLEST_CLASS = 12;
const MAX_IDLE_BYTES = 40 * 2 ** 20;

/** Idle buffers by power of two. Reuse keeps resident memory flat, where the collector would let it swell. */
const idle: Buffer[][] = Array.from({ length: 33 }, () => []);
let idleBytes = 0;

function classOf(bytes: number): number {
  return Math.max(SMALLEST_CLASS, 32 - Math.clz32(Math.max(1, bytes) - 1));
}

/** A buffer of at least this size. It holds someone else's old bytes, so send on only what you wrote. */
export function takeBuffer(bytes: number): Buffer {
  const sizeClass = classOf(bytes);
  const buffer = idle[sizeClass].pop();
  if (!buffer) return Buffer.allocUnsafeSlow(2 ** sizeClass);
  idleBytes -= buffer.length;
  return buffer;
}

/** Takes back a whole buffer from `takeBuffer`, once nothing refers to it. */
export function returnBuffer(buffer: Buffer): void {
  const own = classOf(buffer.length);
  // Sizes that have gone out of use make way for the one in use.
  for (let other = idle.length - 1; other >= 0 && idleBytes + buffer.length > MAX_IDLE_BYTES; other--) {
    if (other === own) continue;
    idleBytes -= idle[other].length * 2 ** other;
    idle[other].length = 0;
  }
  if (idleBytes + buffer.length > MAX_IDLE_BYTES) return;
  idle[own].push(buffer);
  idleBytes += buffer.length;
}
