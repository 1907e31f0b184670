// Reads who signed an EFI program, such as a kernel. Whether the signature is valid is for the machine to check.
import { type ReadBytes, reasonOf } from '../../formats/volumes/region.js';

/** Enough for the DOS stub and the PE headers. */
const HEADER_BYTES = 4096;
/** A signature with its certificates takes a few KiB. */
const MAX_TABLE_BYTES = 2 ** 18;
/** Where in the optional header the data directories begin, by its magic number: that of PE32, and of PE32+. */
const DIRECTORIES_AT = new Map([
  [0x10b, 96],
  [0x20b, 112],
]);
const CERTIFICATE_DIRECTORY = 4;
const COMMON_NAME = Buffer.from([0x55, 0x04, 0x03]);

/** The names of the authorities that issued its signers' certificates. Empty if it is unsigned, or no EFI program. */
export async function authoritiesOf(read: ReadBytes, sizeBytes: number): Promise<string[]> {
  const names: string[] = [];
  try {
    const header = await read(0, Math.min(HEADER_BYTES, sizeBytes));
    const start = header.readUInt32LE(0x3c);
    if (header.toString('latin1', 0, 2) !== 'MZ' || header.toString('latin1', start, start + 4) !== 'PE\0\0') return [];
    const directories = start + 24 + (DIRECTORIES_AT.get(header.readUInt16LE(start + 24)) ?? HEADER_BYTES);
    if (header.readUInt32LE(directories - 4) <= CERTIFICATE_DIRECTORY) return [];
    const [offset, length] = [0, 4].map((at) => header.readUInt32LE(directories + 8 * CERTIFICATE_DIRECTORY + at));
    if (length === 0 || length > MAX_TABLE_BYTES || offset + length > sizeBytes) return [];
    // Each entry has its length, four more bytes and a PKCS #7 structure, and is padded to eight bytes.
    for (let table = await read(offset, length); table.length > 8; ) {
      const entryBytes = table.readUInt32LE(0);
      names.push(issuerIn(table.subarray(8, entryBytes)));
      table = table.subarray(Math.ceil(entryBytes / 8) * 8);
    }
  } catch (error) {
    // A machine would not accept a damaged signature either. An error of the store is thrown again.
    reasonOf(error);
  }
  return [...new Set(names)];
}

/** Follows ContentInfo, its content, SignedData, SignerInfos, the first signer, its issuer and serial, and the issuer. */
function issuerIn(pkcs7: Buffer): string {
  const issuer = [0, 1, 0, -1, 0, 1, 0].reduce(partOf, pkcs7);
  const attributes = partsOf(issuer).map((set) => partOf(set, 0));
  const name = attributes.find((attribute) => partOf(attribute, 0).equals(COMMON_NAME));
  return name ? `${partOf(name, 1)}` : 'an authority with no name';
}

function partOf(der: Buffer, index: number): Buffer {
  const part = partsOf(der).at(index);
  if (!part) throw new RangeError('A part of the signature is missing.');
  return part;
}

/** The contents of DER values that lie side by side. Zeroes after them are padding. */
function partsOf(der: Buffer): Buffer[] {
  const parts: Buffer[] = [];
  for (let at = 0; at < der.length && der[at] !== 0; ) {
    const first = der.readUInt8(at + 1);
    const lengthBytes = first < 0x80 ? 0 : first - 0x80;
    const start = at + 2 + lengthBytes;
    at = start + (first < 0x80 ? first : der.readUIntBE(at + 2, lengthBytes));
    parts.push(der.subarray(start, at));
  }
  return parts;
}
