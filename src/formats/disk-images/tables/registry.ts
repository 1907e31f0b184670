import type { Driver } from '../formats.js';
import { checkBochs, checkCloop, checkParallels, checkVdi, checkVhd } from './block-maps.js';
import { checkQcow, checkQcow2, checkQed } from './qcow.js';
import type { TableCheck } from './table.js';
import { checkVhdx } from './vhdx.js';

/** A VMDK is checked extent by extent. A DMG has its tables at its end, so QEMU refuses one that is cut short. */
export const TABLE_CHECKS: Readonly<Partial<Record<Driver, TableCheck>>> = {
  qcow: checkQcow,
  qcow2: checkQcow2,
  qed: checkQed,
  vdi: checkVdi,
  vpc: checkVhd,
  vhdx: checkVhdx,
  parallels: checkParallels,
  bochs: checkBochs,
  cloop: checkCloop,
};
