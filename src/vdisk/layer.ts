import type { Done } from '../base/callbacks.js';
import type { BlockMap, BlockStates } from './block-map.js';

/** An image, a group's changes to it, or a user's changes. The CPCS paper calls them S_VDI, G_VDI and U_VDI. */
export type LayerKind = 'system' | 'group' | 'user';

/** What the catalog knows of a layer. */
export interface LayerRecord {
  readonly id: string;
  readonly kind: LayerKind;
  /** The name of the image, group or user that it was made for. */
  readonly owner: string;
  /** The one layer over which this one is valid. */
  readonly parentId: string | null;
  readonly sizeBytes: number;
  /** Set for an image that is used in place, which has no files in the store. */
  readonly link: Link | null;
  /** The sealed layer of the same disk that this one lies on. Those under it and the version show through its gaps. */
  readonly deltaOf?: string;
  /** Set once a disk's layer is sealed. It names what the disk held then, and a copy in a backup has the same one. */
  readonly seal?: string;
}

export interface Link {
  /** An absolute path or an NBD URI. */
  readonly source: string;
  /** The source's size, before it is padded to whole sectors. */
  readonly sourceBytes: number;
  /** Files only. Nanoseconds, as text because they pass 2^53. */
  readonly modifiedNs?: string;
  /** SHA-256 of a few blocks. */
  readonly sample: string;
}

export interface Layer {
  readonly record: LayerRecord;
  readonly map: BlockStates;
  /** Names where its blocks come from, if not from the store's own disk. Layers in one place share its speed. */
  readonly place?: string;
  /** Some blocks are near and others far away, so a quick read says nothing about the next. */
  readonly isTiered?: boolean;
  /**
   * Reads whole blocks that the map marks as data. If the store is down, a prefetch gives up sooner than a client's
   * read.
   */
  read(block: number, target: Buffer, done: Done, client?: number, isPrefetch?: boolean): void;
  /** Throws if the layer is known to no longer match `record`, its current entry in the catalog. */
  confirm?(record: LayerRecord): Promise<void>;
  close(): Promise<void>;
}

export type BlockReader = Pick<Layer, 'read' | 'close'>;

/** A layer whose map lists its blocks, as that of every layer in the store's own files does. */
export interface MappedLayer extends Layer {
  readonly map: BlockMap;
}

/** The owner of a layer with files that are handed out. No image can have that name. */
export const HAND_OUT = 'hand-out of files';

/** How messages refer to a layer, such as `image debian`. */
export function labelOf({ kind, owner }: LayerRecord): string {
  return owner === HAND_OUT ? owner : `${nounOf(kind)} ${owner}`;
}

/** What messages call a kind of thing. The catalog and the code say `user` for a disk. */
export function nounOf(kind: LayerKind | 'image'): string {
  return kind === 'system' ? 'image' : kind === 'user' ? 'disk' : kind;
}
