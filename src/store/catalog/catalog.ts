import { randomBytes } from 'node:crypto';
import { GlassdiskError } from '../../base/errors.js';
import { checkName, quote } from '../../base/names.js';
import { type LayerRecord, type Link, nounOf } from '../../vdisk/layer.js';
import type { Access } from '../access.js';
import { LayerCatalog } from './layers.js';

export interface ImageRecord {
  readonly name: string;
  readonly layerId: string;
}

export interface GroupRecord extends ImageRecord {
  readonly image: string;
}

export interface UserRecord extends ImageRecord {
  /** Both are null for a blank disk. */
  readonly image: string | null;
  readonly group: string | null;
  readonly volatile: boolean;
  readonly quotaBytes: number | null;
  readonly access: Access;
  /** The token of the current boot. */
  readonly token: string | null;
}

type Kind = 'image' | 'group' | 'user';
type UserRow = Omit<UserRecord, 'volatile' | 'access'> & { volatile: number; access: string };

const SELECT: Readonly<Record<Kind, string>> = {
  image: 'SELECT name, layer_id AS layerId FROM images',
  group: 'SELECT name, layer_id AS layerId, image_name AS image FROM groups',
  user: `SELECT name, layer_id AS layerId, image_name AS image, group_name AS "group", volatile,
    quota_bytes AS quotaBytes, access, token FROM users`,
};

/** The store's catalog: its images, groups and users. The other tables each have a file beside this one. */
export class Catalog extends LayerCatalog {
  isEdge(): boolean {
    return this.setting('origin') !== undefined;
  }

  /** Throws on an edge. Call it before changing images, groups, edges or the homes of users. */
  checkIsOrigin(): void {
    const origin = this.setting<{ url: string }>('origin');
    if (origin) throw new GlassdiskError(`This store is an edge. Do that on its origin, ${origin.url}.`);
  }

  /** The edge on which a user lives, if this store is its origin and it lives on one. */
  homeOf(user: string): string | undefined {
    return this.value('SELECT edge FROM homes WHERE user_name = ?', user);
  }

  isMoving(user: string): boolean {
    return this.exists('SELECT 1 FROM moves WHERE user_name = ?', user);
  }

  setLink(id: string, link: Link): void {
    this.checkIsOrigin();
    this.run('UPDATE layers SET link = ? WHERE id = ?', JSON.stringify(link), id);
  }

  has(kind: Kind, name: string): boolean {
    return this.find(kind, name) !== undefined;
  }

  /** Whether a user has the name, here or on an edge. */
  isTaken(user: string): boolean {
    return this.has('user', user) || this.homeOf(user) !== undefined;
  }

  checkNewName(kind: Kind, name: string): void {
    checkName(nounOf(kind), name);
    if (this.find(kind, name)) throw new GlassdiskError(`The ${nounOf(kind)} ${name} already exists.`);
    if (kind !== 'user') this.checkIsOrigin();
    else if (this.homeOf(name) && !this.isMoving(name))
      throw new GlassdiskError(`The disk ${name} already exists, on the edge ${this.homeOf(name)}.`);
  }

  image(name: string): ImageRecord {
    return this.get('image', name) as ImageRecord;
  }

  images(): ImageRecord[] {
    return this.all('image') as ImageRecord[];
  }

  addImage({ name, layerId }: ImageRecord): void {
    this.checkNewName('image', name);
    this.run('INSERT INTO images VALUES (?, ?)', name, layerId);
    this.addFirstVersion('image', name, layerId);
  }

  group(name: string): GroupRecord {
    return this.get('group', name) as GroupRecord;
  }

  groups(): GroupRecord[] {
    return this.all('group') as GroupRecord[];
  }

  addGroup({ name, image, layerId }: GroupRecord): void {
    this.checkNewName('group', name);
    this.run('INSERT INTO groups VALUES (?, ?, ?)', name, image, layerId);
    this.addFirstVersion('group', name, layerId);
  }

  user(name: string): UserRecord {
    return toUser(this.get('user', name) as UserRow);
  }

  /** The user's own layer. */
  layerOf(user: string): LayerRecord {
    return this.layer(this.user(user).layerId);
  }

  users(): UserRecord[] {
    return (this.all('user') as UserRow[]).map(toUser);
  }

  addUser({ name, image, group, layerId, volatile, quotaBytes, access }: Omit<UserRecord, 'token'>): void {
    this.checkNewName('user', name);
    const values = [name, image, group, layerId, Number(volatile), quotaBytes, JSON.stringify(access)];
    this.run('INSERT INTO users VALUES (?, ?, ?, ?, ?, ?, ?, NULL)', ...values);
    this.run('INSERT INTO disk_ids VALUES (?, ?, 0)', name, randomBytes(8).toString('hex'));
  }

  /** What tells a user from all others that had or will have its name. It outlasts renames, resets and moves. */
  diskId(name: string): string | undefined {
    return this.value('SELECT id FROM disk_ids WHERE user_name = ?', name);
  }

  /** Changes when the disk is given other contents, as by a reset. Writing to it and sealing it change nothing. */
  generationOf(name: string): string | undefined {
    return this.value(`SELECT id || '/' || generation FROM disk_ids WHERE user_name = ?`, name);
  }

  userWithId(id: string | null | undefined): string | undefined {
    return this.value('SELECT user_name FROM disk_ids WHERE id = ?', id);
  }

  userWithLayer(layerId: string): string | undefined {
    return this.value('SELECT name FROM users WHERE layer_id = ?', layerId);
  }

  /** Gives a user that comes back the id that it had, unless another has that. */
  resumeDiskId(name: string, id: string | null | undefined): void {
    if (id) this.run('UPDATE OR IGNORE disk_ids SET id = ? WHERE user_name = ?', id, name);
  }

  setUserRules(name: string, quotaBytes: number | null, access: Access): void {
    this.run('UPDATE users SET quota_bytes = ?, access = ? WHERE name = ?', quotaBytes, JSON.stringify(access), name);
  }

  /** Call it in the transaction that gives the user a layer on that image or group. A trial of another one ends. */
  setUserBase(name: string, { image, group }: Pick<UserRecord, 'image' | 'group'>): void {
    const user = this.user(name);
    if (user.image === image && user.group === group) return;
    if (group !== null) this.group(group);
    if (image !== null) this.image(image);
    this.run('UPDATE users SET image_name = ?, group_name = ? WHERE name = ?', image, group, name);
    this.run('DELETE FROM trials WHERE user_name = ?', name);
  }

  setUserVolatile(name: string, volatile: boolean): void {
    this.run('UPDATE users SET volatile = ? WHERE name = ?', Number(volatile), name);
  }

  private addFirstVersion(kind: Kind, name: string, layerId: string): void {
    this.run(
      `INSERT INTO versions VALUES (?, ?, 1, ?, NULL, '', ?, NULL, NULL)`,
      kind,
      name,
      layerId,
      new Date().toISOString(),
    );
  }

  private find(kind: Kind, name: string): unknown {
    return this.row(`${SELECT[kind]} WHERE name = ?`, name);
  }

  private get(kind: Kind, name: string): unknown {
    const row = this.find(kind, name);
    if (row) return row;
    const home = kind === 'user' && this.homeOf(name);
    throw new GlassdiskError(
      home ? `The disk ${name} lives on the edge ${home}.` : `There is no ${nounOf(kind)} named ${quote(name)}.`,
    );
  }

  private all(kind: Kind): unknown[] {
    return this.rows(`${SELECT[kind]} ORDER BY name`);
  }
}

function toUser(row: UserRow): UserRecord {
  return { ...row, volatile: row.volatile !== 0, access: JSON.parse(row.access) };
}
