// Tells what a file is by its signature. Every file that QEMU's probes take for a disk format is given that format here.
// qemu-img is not left to probe, because it opens the files that an image names before it answers.
import { SECTOR_BYTES } from '../../vdisk/blocks.js';
import { hasText } from '../fields.js';
import { type Archiver, CPIO, SEVEN_ZIP, TAR, ZIP } from './archivers.js';
import { BZIP2, COMPRESS, type Decompressor, GZIP, LZ4, LZIP, LZMA, LZOP, XZ, ZSTD } from './compressors.js';
import type { InputFile } from './input-file.js';
import { descriptorText, mayHave } from './text.js';
import { fixedVhdFooter } from './vhd-footer.js';
import { isVmdkDescriptor } from './vmdk-descriptor.js';

/** Room for the comments with which a text format can begin. */
const HEAD_BYTES = 64 * 1024;

/** QEMU's name for a disk format. */
export type Driver =
  'qcow' | 'qcow2' | 'qed' | 'vdi' | 'vpc' | 'vhdx' | 'vmdk' | 'parallels' | 'bochs' | 'cloop' | 'dmg';

/** `name` follows "is" in messages. */
export type Format = { readonly name: string } & (
  | { readonly kind: 'raw' | 'fixed-vhd' }
  | { readonly kind: 'disk'; readonly driver: Driver }
  | { readonly kind: 'compressed'; readonly decompressor: Decompressor }
  | { readonly kind: 'archive'; readonly archiver: Archiver }
  | { readonly kind: 'refused'; readonly advice: string }
);

type Signature = readonly [matches: (head: Buffer) => boolean, format: Format];

const starts =
  (...magics: string[]) =>
  (head: Buffer): boolean =>
    magics.some((magic) => hasText(head, 0, magic));
const hex =
  (pattern: RegExp) =>
  (head: Buffer): boolean =>
    pattern.test(head.toString('hex', 0, 16));
const markup =
  (pattern: RegExp) =>
  (head: Buffer): boolean => {
    const text = mayHave(head, pattern) ? descriptorText(head).trimStart() : '';
    return text.startsWith('<') && pattern.test(text);
  };

const disk = (name: string, driver: Driver): Format => ({ kind: 'disk', name, driver });
const compressed = (name: string, decompressor: Decompressor): Format => ({
  kind: 'compressed',
  name: `compressed with ${name}`,
  decompressor,
});
const archive = (name: string, archiver: Archiver): Format => ({ kind: 'archive', name, archiver });
const refused = (name: string, advice: string): Format => ({ kind: 'refused', name, advice });

const DISK_SIGNATURES: readonly Signature[] = [
  [starts('QFI\xfb\0\0\0\x01'), disk('a qcow image', 'qcow')],
  [starts('QFI\xfb'), disk('a qcow2 image', 'qcow2')],
  [starts('QED\0'), disk('a QED image', 'qed')],
  [starts('KDMV', 'COWD'), disk('a VMDK image', 'vmdk')],
  [starts('vhdxfile'), disk('a VHDX image', 'vhdx')],
  [starts('conectix'), disk('a VHD image', 'vpc')],
  [(head) => hasText(head, 64, '\x7f\x10\xda\xbe'), disk('a VDI image', 'vdi')],
  [starts('WithoutFreeSpace', 'WithouFreSpacExt'), disk('a Parallels image', 'parallels')],
  [starts('Bochs Virtual HD Image'), disk('a Bochs image', 'bochs')],
  [starts('#!/bin/sh\n#V2.0 Format\n'), disk('a cloop image', 'cloop')],
  [isVmdkDescriptor, disk('a VMDK descriptor', 'vmdk')],
];

const OTHER_SIGNATURES: readonly Signature[] = [
  // First, since a tar archive begins with the name of a file, which could be any other signature.
  [isTarHeader, archive('a tar archive', TAR)],
  [starts('PK\x03\x04', 'PK\x05\x06', 'PK\x07\x08', 'PK00PK'), archive('a zip archive', ZIP)],
  [starts("7z\xbc\xaf'\x1c"), archive('a 7z archive', SEVEN_ZIP)],
  [isCpioHeader, archive('a cpio archive', CPIO)],
  [starts('\x1f\x8b\x08'), compressed('gzip', GZIP)],
  [starts('\xfd7zXZ\0'), compressed('xz', XZ)],
  // pzstd begins with a skippable frame.
  [hex(/^(28b52ffd|5.2a4d18)/), compressed('zstd', ZSTD)],
  [hex(/^425a683[1-9](314159265359|177245385090)/), compressed('bzip2', BZIP2)],
  [hex(/^(04224d18|02214c18)/), compressed('lz4', LZ4)],
  [hex(/^5d0000....(f{16}|.{12}0000)/), compressed('lzma', LZMA)],
  [starts('LZIP\x01'), compressed('lzip', LZIP)],
  [starts('\x89LZO\0\r\n'), compressed('lzop', LZOP)],
  [starts('\x1f\x9d\x90'), compressed('compress', COMPRESS)],
  [
    starts('LUKS\xba\xbe'),
    refused('encrypted with LUKS', 'Decrypt it first, or add --raw if the machines unlock it themselves'),
  ],
  [starts('encrcdsa'), refused('an encrypted DMG image', 'Decrypt it first')],
  [starts('GLSDUSER'), refused('an archive of a disk', 'Give it, uncompressed, to glassdisk disk restore')],
  [starts('\xbe\xba\xfe\xca\0\0\0\0'), refused('one extent of a VMDK snapshot', 'Import its descriptor')],
  // The free programs that read RAR, bsdtar and unar, pass on damaged data through a pipe and still succeed.
  [starts('Rar!\x1a\x07'), refused('a RAR archive', 'Unpack it first, with unrar')],
  [starts('VMA\0'), refused('a Proxmox backup', 'Take the disk out with vma extract')],
  [starts('\x3a\xff\x26\xed'), refused('an Android sparse image', 'Convert it with simg2img')],
  [starts('partclone-image'), refused('a Partclone image', 'Restore it to a raw file first')],
  [starts('EVF\t\r\n\xff\0'), refused('an EWF image', 'Convert it with ewfexport')],
  [starts('MSWIM\0\0\0'), refused('a WIM archive', 'Apply it to a disk, and import that')],
  [markup(/<(\w+:)?Envelope\b/), refused('an OVF descriptor', 'Import the disk file that came with it')],
  [markup(/<Parallels_disk_image\b/), refused('a Parallels descriptor', 'Import the .hds file that came with it')],
  [markup(/<(!doctype html|html)\b/i), refused('a web page', 'The download probably failed')],
];

export async function formatOf(file: InputFile): Promise<Format> {
  const head = await file.peek(0, HEAD_BYTES);
  const among = (signatures: readonly Signature[]): Format | undefined =>
    signatures.find(([matches]) => matches(head))?.[1];
  // A format that is marked at its end can begin with anything, a compressor's signature included.
  return (
    among(DISK_SIGNATURES) ??
    (await formatByTrailer(file)) ??
    among(OTHER_SIGNATURES) ?? { kind: 'raw', name: 'a raw disk' }
  );
}

async function formatByTrailer(file: InputFile): Promise<Format | undefined> {
  if (file.sizeBytes <= SECTOR_BYTES) return undefined;
  if (await fixedVhdFooter(file)) return { kind: 'fixed-vhd', name: 'a fixed VHD image' };
  const trailer = await file.peek(file.sizeBytes - SECTOR_BYTES, SECTOR_BYTES);
  return hasText(trailer, 0, 'koly') ? disk('a DMG image', 'dmg') : undefined;
}

/** The oldest tar format has no signature, but all have a checksum, which counts its own field as spaces. */
function isTarHeader(head: Buffer): boolean {
  const field = /^ *([0-7]+)[ \0]/.exec(head.toString('latin1', 148, 156));
  if (!field) return false;
  const header = Buffer.from(head.subarray(0, SECTOR_BYTES)).fill(' ', 148, 156);
  return header.reduce((sum, byte) => sum + byte, 0) === Number.parseInt(field[1], 8);
}

/** The signature of the binary variant is only two bytes, so a first name of the length that it gives must follow. */
function isCpioHeader(head: Buffer): boolean {
  if (starts('070701', '070702', '070707')(head)) return true;
  const nameBytes = head.readUInt16LE(20);
  return hasText(head, 0, '\xc7\x71') && nameBytes > 1 && head.indexOf(0, 26) === 26 + nameBytes - 1;
}
