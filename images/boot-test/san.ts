// Machines that start the disk's own GRUB over iSCSI, and outlive their server.
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { Guest } from './guest.js';
import { Lab, MACS, USUAL_PORTS } from './lab.js';
import { Load } from './load.js';
import { ROOM_NETWORK, withTwoAddresses } from './room.js';

const FLAGS = [...USUAL_PORTS, '--iscsi', ':3260', '--grace', '0'];
const ABSENCE_MS = 20_000;
const SESSION = '/sys/class/iscsi_session/session*';

export async function testSan(build: string): Promise<void> {
  const lab = new Lab();
  lab.show('image', 'import', 'debian', join(build, 'san', 'debian.raw'));
  lab.show('image', 'boot', 'debian', '--san');
  lab.show('machine', 'add', MACS.kiosk, 'kiosk', '--image', 'debian', '--volatile');
  let server = await lab.serve(FLAGS);

  for (const firmware of ['bios', 'uefi'] as const) {
    const guest = await new Guest(ROOM_NETWORK, MACS.kiosk, firmware).logIn(`kiosk by sanboot under ${firmware}`);
    await guest.expectOutput('[ -d /sys/firmware/efi ] && echo uefi || echo bios', RegExp(`^${firmware}$`));
    await guest.expectOutput('findmnt -no SOURCE /; hostname', /^\/dev\/sda2 kiosk$/);
    await guest.expectOutput(`cat ${SESSION}/targetname ${SESSION}/recovery_tmo`, /:kiosk:\w+:resume 3600$/);
    await guest.expectOutput('cat /root/note', /No such file/);
    await guest.run('echo kept > /root/note');
    const load = await new Load(guest).start();

    // iscsid must need nothing from the disk to get it back.
    await guest.run('echo 3 > /proc/sys/vm/drop_caches');
    await server.stop('SIGKILL');
    await sleep(ABSENCE_MS);
    server = await lab.serve(FLAGS);
    await load.expectProgress();
    await server.stop();
    server = await lab.serve(FLAGS);
    await load.expectProgress();
    await guest.expectOutput('dd if=/root/note iflag=direct status=none', /^kept$/);
    console.log('  kill -9 with 20 s of absence, and a clean restart: no error');
    guest.expectNoDiskError();

    if (firmware === 'bios') {
      await load.stop();
      await guest.powerOff();
    } else {
      await guest.run(`echo 10 | tee ${SESSION}/recovery_tmo`);
      lab.show('disk', 'reset', 'kiosk', '--force', '--yes');
      await guest.waitFor(/Start PXE over IPv4/);
      console.log('  a boot that has ended: the machine restarted');
      await guest.destroy();
    }
  }

  await withTwoAddresses(async () => {
    const guest = await new Guest(ROOM_NETWORK, MACS.kiosk).logIn('kiosk, whose system has another address than iPXE');
    await guest.expectOutput(
      'cat /sys/firmware/ibft/ethernet0/ip-addr; hostname -I',
      /^192\.0\.2\.\d\d 192\.0\.2\.\d{3}$/,
    );
    await guest.destroy();
  });
  await server.stop();
  lab.show('check');
}
