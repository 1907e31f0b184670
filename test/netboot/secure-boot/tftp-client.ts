// A TFTP client that asks as GRUB does.
import { createSocket } from 'node:dgram';
import { on } from 'node:events';
import { onTestFinished } from 'vitest';

export const GRUB_OPTIONS = ['blksize', '1024', 'tsize', '0'];

export function tftpClient(port, host = '127.0.0.1', localAddress = undefined) {
  const socket = createSocket('udp4').bind(0, localAddress);
  onTestFinished(() => socket.close());
  const packets = on(socket, 'message');
  const client = {
    send: (bytes, toPort = port) => socket.send(bytes, toPort, host),
    ask: (name, options = GRUB_OPTIONS) => client.send(`\0\x01${[name, 'octet', ...options].join('\0')}\0`),
    async next() {
      const [packet, from] = (await packets.next()).value;
      const opcode = packet.readUInt16BE(0);
      const block = opcode === 6 ? 0 : packet.readUInt16BE(2);
      const ack = () => client.send(Buffer.from([0, 4, block >> 8, block & 255]), from.port);
      return { opcode, block, from, ack, data: packet.subarray(opcode === 6 ? 2 : 4) };
    },
    /** The whole file. Throws the server's error. */
    async read(name, options) {
      client.ask(name, options);
      const blocks = [];
      let [blockBytes, sizeBytes] = [512, undefined];
      for (;;) {
        const { opcode, block, data, ack } = await client.next();
        if (opcode === 5) throw new Error(`${data}`);
        ack();
        if (opcode === 6) {
          blockBytes = Number(/blksize\0(\d+)/.exec(data)?.[1] ?? 512);
          sizeBytes = Number(/tsize\0(\d+)/.exec(data)?.[1]);
        } else if (block === ((blocks.length + 1) & 0xffff) && blocks.push(data) && data.length < blockBytes) break;
      }
      const file = Buffer.concat(blocks);
      if (sizeBytes >= 0 && sizeBytes !== file.length)
        throw new Error(`It has ${file.length}, not ${sizeBytes} bytes.`);
      return file;
    },
  };
  return client;
}

/** `read` takes a path as GRUB's scripts write it. `script` is what GRUB ends up running for a MAC address. */
export function grubOf({ bootUrl }, localAddress) {
  const { port } = new URL(bootUrl);
  const read = (path) =>
    tftpClient(Number(port), undefined, localAddress).read(path.replace(`(tftp,127.0.0.1:${port})`, ''));
  const scriptPath = async (mac) => /^source '(.*)'\n$/.exec(await read(`/127.0.0.1/machines/${mac}/grub.cfg`))[1];
  return { read, scriptPath, script: async (mac) => `${await read(await scriptPath(mac))}` };
}
