// Describes and converts disk images, with QEMU's own tool.
import { resolve } from 'node:path';
import type { OnProgress } from '../../vdisk/extent-stream.js';
import { outputOf, type Program, type RunOptions, textOf } from './programs.js';

const QEMU_IMG: Program = {
  commands: ['qemu-img'],
  packages: 'qemu-utils on Debian and Ubuntu, and qemu-img on Fedora',
};

export interface ImageFile {
  readonly path: string;
  /** Always given, since a format that qemu-img guesses is one that nobody has checked. */
  readonly driver: string;
}

/** A node of QEMU's block graph. A child that is given here is opened in place of the one that the image names. */
export interface BlockNode {
  readonly driver: string;
  readonly file?: BlockNode;
  readonly filename?: string;
  readonly backing?: BlockNode | null;
  readonly 'data-file'?: BlockNode;
  readonly force_size_calc?: 'current_size';
  readonly size?: number;
}

/** The part of what `qemu-img info` prints that is used. */
export interface ImageInfo {
  readonly 'virtual-size': number;
  readonly 'cluster-size'?: number;
  readonly encrypted?: boolean;
  readonly 'backing-filename'?: string;
  readonly 'backing-filename-format'?: string;
  readonly 'format-specific'?: {
    readonly data: {
      readonly corrupt?: boolean;
      readonly 'data-file'?: string;
      /** A VMDK's content ID, which changes when it is written, and the one that its parent had when it was made. */
      readonly cid?: number;
      readonly 'parent-cid'?: number;
    };
  };
}

export function fileNode(path: string): BlockNode {
  return { driver: 'file', filename: resolve(path) };
}

export async function describe(node: BlockNode, options: RunOptions): Promise<ImageInfo> {
  const name = nameOf(node);
  const text = await textOf(QEMU_IMG, ['info', '--output=json', name], { ...options, omit: opening(name) });
  return JSON.parse(text) as ImageInfo;
}

/** `what` begins the message of a failure, as in "Cannot write qcow2". */
export function convert(what: string, from: ImageFile, to: ImageFile, onProgress?: OnProgress): Promise<void> {
  return convertNode({ driver: from.driver, file: fileNode(from.path) }, to, { what, onProgress });
}

export async function convertNode(
  from: BlockNode,
  to: ImageFile,
  options: RunOptions & { readonly onProgress?: OnProgress },
): Promise<void> {
  // Without this, a VHD is rounded up to a whole number of cylinders.
  const sizing = to.driver === 'vpc' ? ['-o', 'force_size=on'] : [];
  const name = nameOf(from);
  // The target is absolute, so that its name does not pass for an option or a protocol.
  const args = ['convert', '-p', '-O', to.driver, ...sizing, name, resolve(to.path)];
  for await (const text of outputOf(QEMU_IMG, args, { ...options, omit: opening(name) })) {
    const percent = /([\d.]+)\/100%\)\s*$/.exec(`${text}`)?.[1];
    if (percent) options.onProgress?.('Converting', Number(percent) / 100);
  }
}

function nameOf(node: BlockNode): string {
  return `json:${JSON.stringify(node)}`;
}

/** How qemu-img begins an error. The block graph in it means nothing to the user. */
function opening(name: string): string {
  return `Could not open '${name}': `;
}
