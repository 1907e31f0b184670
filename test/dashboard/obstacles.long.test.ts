import { afterAll } from 'vitest';
import { importImage } from '../../src/store/operations/import-image.js';
import { INSTALLED } from '../netboot/obstacles/systems.js';
import { closeBrowser, MARKUP, openConsole, page, SLOW } from '../support/console.js';
import { extFile } from '../support/disks.js';
import { longTest } from '../support/long.js';

afterAll(closeBrowser);

longTest("an image's obstacles are listed as text, and preparing it shows the plan first", SLOW, async (context) => {
  const { store, sees, ...ui } = await openConsole(context);
  const fstab = `UUID=9 /${MARKUP.replaceAll(' ', '\\040')} ext4`;
  await importImage(store, 'pc', extFile(context, { ...INSTALLED, 'etc/fstab': fstab }));
  await ui.enter();
  await ui.follow('Images');
  await page.getByText('4 obstacles').click();
  await sees('main', /no nbd-client[\s\S]*<img src=x[\s\S]*systemctl mask NetworkManager/);
  await page.getByLabel('Prepare pc').scrollIntoViewIfNeeded();
  await ui.picture('obstacles');
  await ui.press('Prepare pc');
  await sees('dialog', /Turned off NetworkManager/);
  await ui.expectClean();
});
