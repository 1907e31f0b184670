// How the recorder, the shadow policies and an A/B follow the requests of a live cache.
import type { Layer } from '../vdisk/layer.js';
import type { LayerStack } from '../vdisk/layer-stack.js';

/** One boot of one machine. */
export interface Session {
  readonly user: string;
  /** Numbers for the user and for the boot, which last as long as the server. */
  readonly client: number;
  readonly number: number;
}

/** A disk as a read sees it: its layers, and the session that is using it. There is one for each open disk. */
export interface DiskView {
  readonly session: Session;
  readonly stack: LayerStack;
}

export type Change = 'write' | 'flush' | 'trim' | 'zero';

/** Hears of each request before it is served. It must be quick, and must not throw. */
export interface RequestObserver {
  read(disk: DiskView, seconds: number, offset: number, length: number): void;
  changed?(session: Session, seconds: number, change: Change, layer: Layer, offset: number, length: number): void;
  layerRemoved?(number: number): void;
}
