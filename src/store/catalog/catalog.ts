import { randomBytes } from 'node:crypto';
import { GlassdiskError } from '../../base/errors.js';
import { checkName, quote } from '../../base/names.js';
import { type LayerRecord, type Link, nounOf } from '../../vdisk/layer.js';
import type { Reserve } from '../../vdisk/space/reserve.js';
import type { Access } from '../access.js';
import { beginBoot, handOverBoots } from './boots.js';
import { Connection, type Statement } from './connection.js';
import { type CatalogMode, openDatabase } from './schema.js';
import type { ServerAccess } from './server-access.js';
import { saveSpare } from './spare.js';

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
type LayerRow = Omit<LayerRecord, 'link' | 'deltaOf'> & {
  link: string | null;
  deltaOf: string | null;
  builderPid: number;
  state: string;
};
type UserRow = Omit<UserRecord, 'volatile' | 'access'> & { volatile: number; access: string };

const LAYERS = `SELECT id, kind, owner, parent_id AS parentId, size_bytes AS sizeBytes, link, builder_pid AS builderPid,
  delta_of AS deltaOf, state FROM layers`;
/**
 * The dead layers whose files must stay: while a delta shares their blocks, or as a pending patch. Every volatile boot
 * asks, so this starts from the dead layers and not from all.
 */
const NEEDED_IDS = `WITH RECURSIVE needed (id) AS (
  SELECT id FROM layers AS base
    WHERE state = 'dead' AND EXISTS (SELECT 1 FROM layers WHERE delta_of = base.id AND state != 'dead')
  UNION SELECT patch_id FROM patches CROSS JOIN layers ON id = layer_id WHERE state != 'dead'
  UNION SELECT delta_of FROM needed CROSS JOIN layers USING (id) WHERE delta_of NOT NULL) SELECT id FROM needed`;
const SELECT: Readonly<Record<Kind, string>> = {
  image: 'SELECT name, layer_id AS layerId FROM images',
  group: 'SELECT name, layer_id AS layerId, image_name AS image FROM groups',
  user: `SELECT name, layer_id AS layerId, image_name AS image, group_name AS "group", volatile,
    quota_bytes AS quotaBytes, access, token FROM users`,
};
/** The tables and columns that follow a user to its new name. */
const USER_REFERENCES = [
  ['trials', 'user_name'],
  ['drafts', 'user_name'],
  ['drafts', 'borrower'],
  ['snapshots', 'user_name'],
  ['machines', 'user_name'],
  ['disk_ids', 'user_name'],
  ['room_members', 'user_name'],
  ['personal_disks', 'user_name'],
  ['sign_ins', 'machine'],
  ['sign_ins', 'system'],
];

/**
 * The store's SQLite database: which layers exist, and which images, groups and users have them. It is read during a
 * handshake, and never on the path of a request. Its methods block on locks and on the disk, which suits a command.
 * Code that runs in a server must call them inside `read` or `write`, which never block the event loop.
 */
export class Catalog {
  /** Set while a server runs on the store. */
  serverAccess: ServerAccess | undefined;
  private readonly own: Connection;
  private current: Connection;
  /** The value of `ownChanges` when the spare catalog was last saved. */
  private changesAtLastSpare = 0;

  constructor(
    readonly path: string,
    mode: CatalogMode,
    private readonly reserve: Reserve,
  ) {
    this.own = new Connection(reserve.retryWhenFullSync(() => openDatabase(path, mode)));
    this.current = this.own;
  }

  close(): void {
    this.own.database.close();
  }

  /** Runs queries in one read transaction. On a server, it waits for a lock without blocking the event loop. */
  async read<Result>(queries: () => Result): Promise<Result> {
    const access = this.serverAccess;
    return access ? access.read(() => this.through(access.connection, queries)) : this.reading(queries);
  }

  /** Runs `changes` in one write transaction. It may run several times, so it should change nothing but the catalog. */
  async write<Result>(changes: () => Result): Promise<Result> {
    const access = this.serverAccess;
    return access ? access.write(() => this.through(access.connection, changes)) : this.atomically(changes);
  }

  /** The blocking form of `write`. It may be nested in another transaction. */
  atomically<Result>(changes: () => Result): Result {
    const { current } = this;
    if (current.database.inTransaction) return current.atomically(changes);
    return this.reserve.retryWhenFullSync(() => current.atomically(changes));
  }

  /** Runs queries in one read transaction, so that they see a consistent state. It blocks. */
  reading<Result>(queries: () => Result): Result {
    return this.current.reading(queries);
  }

  /** A prepared statement, cached by its text, for the tables that other modules look after. */
  sql(text: string): Statement {
    return this.current.sql(text);
  }

  /** Whether this connection has made changes since the spare catalog was saved. A server's changes do not count. */
  get wasChanged(): boolean {
    return this.ownChanges !== this.changesAtLastSpare;
  }

  saveSpare(): void {
    this.changesAtLastSpare = this.ownChanges;
    saveSpare(this.own.database);
  }

  /** The database's file, as it is at one instant. */
  contents(): Buffer {
    return this.own.database.serialize();
  }

  /** A number that changes whenever another connection commits. Inside a server's `read`, that is at every commit. */
  revision(): number {
    return this.sql('SELECT data_version FROM pragma_data_version').pluck().get() as number;
  }

  setting<Value>(name: string): Value | undefined {
    const value = this.sql('SELECT value FROM settings WHERE name = ?').pluck().get(name) as string | undefined;
    return value === undefined ? undefined : JSON.parse(value);
  }

  saveSetting(name: string, value: unknown): void {
    this.sql('INSERT OR REPLACE INTO settings VALUES (?, ?)').run(name, JSON.stringify(value));
  }

  dropSetting(name: string): void {
    this.sql('DELETE FROM settings WHERE name = ?').run(name);
  }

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
    return this.sql('SELECT edge FROM homes WHERE user_name = ?').pluck().get(user) as string | undefined;
  }

  isMoving(user: string): boolean {
    return this.sql('SELECT 1 FROM moves WHERE user_name = ?').get(user) !== undefined;
  }

  /** What SQLite finds wrong with the database itself. */
  problems(): string[] {
    const damage = this.sql('PRAGMA integrity_check').pluck().all() as string[];
    const dangling = this.sql('PRAGMA foreign_key_check').all() as { table: string; parent: string }[];
    return [
      ...damage.filter((line) => line !== 'ok'),
      ...dangling.map(({ table, parent }) => `a row of ${table} refers to a missing row of ${parent}`),
    ];
  }

  layer(id: string): LayerRecord {
    const row = this.sql(`${LAYERS} WHERE id = ?`).get(id) as LayerRow | undefined;
    if (!row) throw new GlassdiskError(`The catalog has lost layer ${id}.`, 'EIO');
    return toLayer(row);
  }

  hasLayer(id: string): boolean {
    return this.sql(`SELECT 1 FROM layers WHERE id = ? AND state = 'ready'`).get(id) !== undefined;
  }

  /** This layer and those under it, topmost first. */
  stackFrom(id: string | null): LayerRecord[] {
    if (id === null) return [];
    const layer = this.layer(id);
    return [layer, ...this.stackFrom(layer.parentId)];
  }

  /** The image and the group that this layer and those under it belong to. */
  namesUnder(id: string | null): Pick<UserRecord, 'image' | 'group'> {
    const stack = this.stackFrom(id);
    const [image, group] = ['system', 'group'].map((kind) => stack.find((layer) => layer.kind === kind)?.owner ?? null);
    return { image, group };
  }

  layers(state: 'building' | 'ready' | 'dead'): (LayerRecord & { builderPid: number })[] {
    return (this.sql(`${LAYERS} WHERE state = ? ORDER BY rowid`).all(state) as LayerRow[]).map(toLayer);
  }

  /** The complete layers that are in use: the ready ones, and the dead ones that those still need. */
  keptLayers(): LayerRecord[] {
    const select = this.sql(`${LAYERS} WHERE state = 'ready' OR id IN (${NEEDED_IDS}) ORDER BY rowid`);
    return (select.all() as LayerRow[]).map(toLayer);
  }

  isKept(id: string): boolean {
    const select = this.sql(`SELECT 1 FROM layers WHERE id = ? AND (state != 'dead' OR +id IN (${NEEDED_IDS}))`);
    return select.get(id) !== undefined;
  }

  /** The dead layers that nothing needs. */
  garbageLayers(): LayerRecord[] {
    const select = this.sql(`${LAYERS} WHERE state = 'dead' AND id NOT IN (${NEEDED_IDS}) ORDER BY rowid`);
    return (select.all() as LayerRow[]).map(toLayer);
  }

  /** The delta that a backup has committed for a layer, and has not yet written into it. */
  patchOf(layerId: string): LayerRecord | undefined {
    const id = this.sql('SELECT patch_id FROM patches WHERE layer_id = ?').pluck().get(layerId) as string | undefined;
    return id === undefined ? undefined : this.layer(id);
  }

  beginLayer({ id, kind, owner, parentId, sizeBytes, link, deltaOf }: LayerRecord): void {
    const values = [id, kind, owner, parentId, sizeBytes, link && JSON.stringify(link), process.pid];
    this.atomically(() => {
      if (parentId !== null && !this.hasLayer(parentId))
        throw new GlassdiskError(`The version under ${owner} has just been deleted. Try again.`);
      if (deltaOf && !this.isKept(deltaOf))
        throw new GlassdiskError(`The previous snapshot of ${owner} has just been deleted. Try again.`);
      this.sql(`INSERT INTO layers VALUES (?, ?, ?, ?, ?, ?, 'building', ?, ?, ?)`).run(
        ...values,
        new Date().toISOString(),
        deltaOf ?? null,
      );
    });
  }

  /** Changes a layer's state. Returns false, and changes nothing, if it was not in the state `from`. */
  moveLayer(id: string, from: 'building' | 'ready', to: 'ready' | 'dead'): boolean {
    return this.sql('UPDATE layers SET state = ? WHERE id = ? AND state = ?').run(to, id, from).changes === 1;
  }

  deleteLayer(id: string): void {
    this.sql(`DELETE FROM layers WHERE id = ? AND state = 'dead'`).run(id);
  }

  setLink(id: string, link: Link): void {
    this.checkIsOrigin();
    this.sql('UPDATE layers SET link = ? WHERE id = ?').run(JSON.stringify(link), id);
  }

  has(kind: Kind, name: string): boolean {
    return this.find(kind, name) !== undefined;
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
    this.sql('INSERT INTO images VALUES (?, ?)').run(name, layerId);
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
    this.sql('INSERT INTO groups VALUES (?, ?, ?)').run(name, image, layerId);
    this.addFirstVersion('group', name, layerId);
  }

  user(name: string): UserRecord {
    return toUser(this.get('user', name) as UserRow);
  }

  users(): UserRecord[] {
    return (this.all('user') as UserRow[]).map(toUser);
  }

  addUser({ name, image, group, layerId, volatile, quotaBytes, access }: Omit<UserRecord, 'token'>): void {
    this.checkNewName('user', name);
    const values = [name, image, group, layerId, Number(volatile), quotaBytes, JSON.stringify(access)];
    this.sql('INSERT INTO users VALUES (?, ?, ?, ?, ?, ?, ?, NULL)').run(...values);
    this.sql('INSERT INTO disk_ids VALUES (?, ?)').run(name, randomBytes(8).toString('hex'));
  }

  /** What tells a user from all others that had or will have its name. It outlasts renames, resets and moves. */
  diskId(name: string): string | undefined {
    return this.sql('SELECT id FROM disk_ids WHERE user_name = ?').pluck().get(name) as string | undefined;
  }

  userWithId(id: string | null | undefined): string | undefined {
    return this.sql('SELECT user_name FROM disk_ids WHERE id = ?').pluck().get(id) as string | undefined;
  }

  userWithLayer(layerId: string): string | undefined {
    return this.sql('SELECT name FROM users WHERE layer_id = ?').pluck().get(layerId) as string | undefined;
  }

  /** Gives a user that comes back the id that it had, unless another has that. */
  resumeDiskId(name: string, id: string | null | undefined): void {
    if (id) this.sql('UPDATE OR IGNORE disk_ids SET id = ? WHERE user_name = ?').run(id, name);
  }

  /**
   * Its layer and its snapshots become garbage. Its boot ends, so that its machine cannot reconnect to a new user of
   * the same name.
   */
  removeUser(name: string): void {
    this.dropAside('expires_at NOT NULL AND user_name = ?', name);
    this.release(this.user(name).layerId);
    for (const id of this.sql('SELECT layer_id FROM snapshots WHERE user_name = ?').pluck().all(name))
      this.release(id as string);
    beginBoot(this, name, null);
    this.sql('DELETE FROM users WHERE name = ?').run(name);
  }

  /** Turns the set-aside disks that meet an SQL condition into garbage. */
  dropAside(condition: string, ...values: unknown[]): void {
    const chosen = `FROM set_aside WHERE ${condition}`;
    this.sql(`UPDATE layers SET state = 'dead' WHERE id IN (SELECT layer_id ${chosen})`).run(...values);
    this.sql(`DELETE ${chosen}`).run(...values);
  }

  setUserRules(name: string, quotaBytes: number | null, access: Access): void {
    this.sql('UPDATE users SET quota_bytes = ?, access = ? WHERE name = ?').run(
      quotaBytes,
      JSON.stringify(access),
      name,
    );
  }

  /** Call it in the transaction that gives the user a layer on that image or group. A trial of another one ends. */
  setUserBase(name: string, { image, group }: Pick<UserRecord, 'image' | 'group'>): void {
    const user = this.user(name);
    if (user.image === image && user.group === group) return;
    if (group !== null) this.group(group);
    if (image !== null) this.image(image);
    this.sql('UPDATE users SET image_name = ?, group_name = ? WHERE name = ?').run(image, group, name);
    this.sql('DELETE FROM trials WHERE user_name = ?').run(name);
  }

  setUserVolatile(name: string, volatile: boolean): void {
    this.sql('UPDATE users SET volatile = ? WHERE name = ?').run(Number(volatile), name);
  }

  /** Call it in a transaction. All that is the user's follows. The old name keeps only its boots, as ended ones. */
  renameUser(name: string, newName: string): void {
    this.addUser({ ...this.user(name), name: newName });
    this.sql('DELETE FROM disk_ids WHERE user_name = ?').run(newName);
    this.sql('UPDATE set_aside SET user_name = ? WHERE disk_id = ?').run(newName, this.diskId(name));
    handOverBoots(this, name, newName);
    for (const [table, column] of USER_REFERENCES)
      this.sql(`UPDATE ${table} SET ${column} = ? WHERE ${column} = ?`).run(newName, name);
    this.sql(`UPDATE layers SET owner = ? WHERE kind = 'user' AND owner = ?`).run(newName, name);
    this.sql('DELETE FROM users WHERE name = ?').run(name);
  }

  /** Puts a new layer in the place of the user's own, which becomes garbage unless it is set aside. */
  replaceUserLayer(name: string, layerId: string): void {
    this.release(this.user(name).layerId);
    this.sql('UPDATE users SET layer_id = ? WHERE name = ?').run(layerId, name);
  }

  private get ownChanges(): number {
    return this.own.sql('SELECT total_changes()').pluck().get() as number;
  }

  /** Runs `work` with all queries going to another connection. */
  private through<Result>(connection: Connection, work: () => Result): Result {
    const before = this.current;
    this.current = connection;
    try {
      return work();
    } finally {
      this.current = before;
    }
  }

  /** Marks a user's layer as garbage, unless it has been set aside. */
  private release(layerId: string): void {
    if (!this.sql('SELECT 1 FROM set_aside WHERE layer_id = ?').get(layerId)) this.moveLayer(layerId, 'ready', 'dead');
  }

  private addFirstVersion(kind: Kind, name: string, layerId: string): void {
    this.sql(`INSERT INTO versions VALUES (?, ?, 1, ?, NULL, '', ?, NULL, NULL)`).run(
      kind,
      name,
      layerId,
      new Date().toISOString(),
    );
  }

  private find(kind: Kind, name: string): unknown {
    return this.sql(`${SELECT[kind]} WHERE name = ?`).get(name);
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
    return this.sql(`${SELECT[kind]} ORDER BY name`).all();
  }
}

function toLayer({ deltaOf, ...row }: LayerRow): LayerRecord & { builderPid: number } {
  return { ...row, link: row.link === null ? null : JSON.parse(row.link), ...(deltaOf && { deltaOf }) };
}

function toUser(row: UserRow): UserRecord {
  return { ...row, volatile: row.volatile !== 0, access: JSON.parse(row.access) };
}
