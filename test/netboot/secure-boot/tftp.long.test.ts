import { Readable } from 'node:stream';
import { onTestFinished, test } from 'vitest';
import { TftpServer } from '../../../src/netboot/secure-boot/tftp.js';
import { expectBytes, MiB } from '../../support/lab.js';
import { seeded } from '../../support/random.js';
import { tftpClient } from './tftp-client.js';

test('an initrd of more than 65,535 blocks arrives', async () => {
  const bytes = seeded(1).bytes(65 * MiB);
  const open = async () => ({ sizeBytes: bytes.length, body: Readable.from([bytes]) });
  const server = await TftpServer.start({ host: '127.0.0.1', port: 0 }, open);
  onTestFinished(() => server.stop());
  expectBytes(await tftpClient(server.socket.address().port).read('/127.0.0.1/initrd'), bytes);
});
