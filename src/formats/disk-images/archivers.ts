// How each archiving program is asked for the members of an archive, and for their contents.
import type { Program } from './programs.js';

export interface Member {
  readonly name: string;
  readonly sizeBytes: number;
  readonly type: 'file' | 'folder' | 'other';
  readonly encrypted?: boolean;
}

export interface Archiver {
  readonly program: Program;
  listArgs(archive: string): string[];
  parseListing(text: string): Member[];
  /** For a program that does not fail when the archive stops before its end mark. */
  lacksEndMark?(listing: string): boolean;
  /** Makes the program print the contents of all members, in the order of the listing. */
  contentArgs(archive: string): string[];
}

export const TAR: Archiver = {
  program: { commands: ['tar'], packages: 'tar' },
  listArgs: (archive) => ['-tvf', archive, '--numeric-owner', '--quoting-style=c', '--block-number'],
  parseListing: (text) =>
    [...text.matchAll(/^block \d+: (\S)\S+ +\S+ +(\S+) [^"\n]*"((?:[^"\\\n]|\\.)*)"/gm)].map(
      ([, mode, size, name]) => ({
        name: unescapeC(name),
        sizeBytes: '-C'.includes(mode) ? Number(size) : 0,
        type: typeOf(mode),
      }),
    ),
  lacksEndMark: (listing) => !/^block \d+: \*\* Block of NULs/m.test(listing),
  contentArgs: (archive) => ['-xOf', archive, '--blocking-factor=2048'],
};

export const ZIP: Archiver = {
  program: { commands: ['unzip'], packages: 'unzip' },
  listArgs: (archive) => ['-Z', '-T', archive],
  parseListing: (text) =>
    [...text.matchAll(/^(\S)\S* +\S+ +\S+ +(\d+) ([tbTB])\S \S+ \d{8}\.\d{6} (.*)/gm)].map(
      ([, mode, size, flag, name]) => ({
        // Some Windows programs write their own separator.
        name: name.replaceAll('\\', '/'),
        sizeBytes: Number(size),
        type: /[/\\]$/.test(name) ? 'folder' : mode === 'l' ? 'other' : 'file',
        encrypted: 'TB'.includes(flag),
      }),
    ),
  // With a password given, neither unzip nor 7z asks for one on the terminal.
  contentArgs: (archive) => ['-p', '-P', 'none', archive],
};

export const SEVEN_ZIP: Archiver = {
  program: { commands: ['7z', '7zz', '7za', '7zr'], packages: '7zip or p7zip' },
  listArgs: (archive) => ['l', '-slt', '-ba', '-pnone', '-t7z', archive],
  parseListing: (text) =>
    text.split('\n\n').flatMap((block): Member[] => {
      const fields = new Map([...block.matchAll(/^(\w+) = (.*)/gm)].map(([, key, value]) => [key, value]));
      const attributes = fields.get('Attributes') ?? '';
      if (!fields.has('Size')) return [];
      return [
        {
          // An archive that was made from standard input has no name for its file.
          name: fields.get('Path') || 'disk.raw',
          sizeBytes: Number(fields.get('Size')),
          type: /^\w*D/.test(attributes) ? 'folder' : / l[-r]/.test(attributes) ? 'other' : 'file',
          encrypted: fields.get('Encrypted') === '+',
        },
      ];
    }),
  contentArgs: (archive) => ['x', '-so', '-pnone', '-t7z', archive],
};

export const CPIO: Archiver = {
  program: { commands: ['bsdtar'], packages: 'libarchive-tools on Debian and Ubuntu, and bsdtar on Fedora' },
  listArgs: (archive) => ['-tvf', archive, '--numeric-owner'],
  // The columns are the mode, links, owner, group, size, three for the date, and the name.
  parseListing: (text) =>
    [...text.matchAll(/^(\S)\S+(?: +\d+){3} +(\S+)(?: +\S+){3} (.*)/gm)].map(([, mode, size, name]) => ({
      name: unescapeC(name),
      sizeBytes: '-h'.includes(mode) ? Number(size) : 0,
      type: typeOf(mode),
    })),
  contentArgs: (archive) => ['-xOf', archive],
};

function typeOf(tarMode: string): Member['type'] {
  if (tarMode === 'd') return 'folder';
  return '-C'.includes(tarMode) ? 'file' : 'other';
}

const C_ESCAPES: Readonly<Record<string, string>> = { a: '\x07', b: '\b', f: '\f', n: '\n', r: '\r', t: '\t', v: '\v' };

/** An octal escape is one byte of UTF-8, so the text is unescaped as bytes. */
function unescapeC(text: string): string {
  const bytes = Buffer.from(text)
    .toString('latin1')
    .replace(/\\([0-7]{3}|.)/g, (_, code: string) =>
      code.length === 3 ? String.fromCharCode(Number.parseInt(code, 8)) : (C_ESCAPES[code] ?? code),
    );
  return Buffer.from(bytes, 'latin1').toString();
}
