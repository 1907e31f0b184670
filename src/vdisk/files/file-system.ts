export type TransferDone = (error: Error | null, bytes: number) => void;

/** An open file as the operating system offers it: a read or write may move fewer bytes than it was given. */
export interface RawFile {
  read(target: Uint8Array, position: number, done: TransferDone): void;
  write(data: Uint8Array, position: number, done: TransferDone): void;
  /** Makes the contents and the size durable. */
  sync(): Promise<void>;
  resize(bytes: number): Promise<void>;
  size(): Promise<number>;
  /** What the file takes on the host. */
  allocatedBytes?(): Promise<number>;
  /** Gives a range back to the host. It then reads as zeroes. Not every host can. */
  punchHole?(position: number, length: number): Promise<void>;
  close(): Promise<void>;
}

/** `create` opens for writing and makes the file if there is none. */
export type OpenMode = 'read' | 'write' | 'create';

/** Every layer file is reached through this, so that tests can put a disk underneath that loses power. */
export interface FileSystem {
  /** Changes whenever unsynced writes may have been lost, as at a reboot of the host. Absent if that cannot be told. */
  readonly epoch: string | undefined;
  open(path: string, mode: OpenMode): Promise<RawFile>;
  /** A missing file is no error. */
  remove(path: string): Promise<void>;
  /** Replaces any file that has the new name. */
  rename(from: string, to: string): Promise<void>;
  /** Gives a file a second name. Not every file system can. */
  link(from: string, to: string): Promise<void>;
  /** The names in a folder. */
  list(folder: string): Promise<string[]>;
  /** Makes the names in a folder durable. */
  syncFolder(path: string): Promise<void>;
}
