// Opens the catalog's database, and brings it to the current format.
import { existsSync, writeFileSync } from 'node:fs';
import type Database from 'better-sqlite3';
import { codeOf, GlassdiskError, isOutOfSpace, messageOf } from '../../../base/errors.js';
import { loadSqlite } from '../../../base/sqlite.js';
import { chownToFolderOwner } from '../../../vdisk/files/ownership.js';

/** "GLSD" in ASCII. It marks the SQLite file as a catalog. */
const APPLICATION_ID = 0x474c5344;

/** How long a command or a handshake waits for a catalog that another process has locked. */
export const LOCK_WAIT_MS = 60_000;

/**
 * `create` makes a missing catalog. It is only for a store without layer files, since otherwise an empty catalog is a
 * lost one. `change` upgrades an older format. `read` leaves the file as it is, and upgrades a copy in memory.
 */
export type CatalogMode = 'create' | 'change' | 'read';

/** Entry N takes a catalog of format N to N + 1. Add to the end; a released entry never changes. */
const MIGRATIONS = [
  `CREATE TABLE layers (
     id TEXT PRIMARY KEY CHECK (id NOT GLOB '*[^0-9a-f]*'),
     kind TEXT NOT NULL CHECK (kind IN ('system', 'group', 'user')),
     owner TEXT NOT NULL,
     parent_id TEXT REFERENCES layers,
     size_bytes INTEGER NOT NULL,
     link TEXT,
     state TEXT NOT NULL CHECK (state IN ('building', 'ready', 'dead')),
     builder_pid INTEGER NOT NULL,
     created_at TEXT NOT NULL
   ) STRICT;
   CREATE TABLE images (
     name TEXT PRIMARY KEY,
     layer_id TEXT NOT NULL REFERENCES layers
   ) STRICT;
   CREATE TABLE groups (
     name TEXT PRIMARY KEY,
     image_name TEXT NOT NULL REFERENCES images,
     layer_id TEXT NOT NULL REFERENCES layers
   ) STRICT;
   CREATE TABLE users (
     name TEXT PRIMARY KEY,
     image_name TEXT REFERENCES images,
     group_name TEXT REFERENCES groups,
     layer_id TEXT NOT NULL REFERENCES layers,
     volatile INTEGER NOT NULL,
     quota_bytes INTEGER,
     access TEXT NOT NULL,
     token TEXT
   ) STRICT;
   CREATE TABLE ended_boots (
     id INTEGER PRIMARY KEY,
     user_name TEXT NOT NULL REFERENCES users ON DELETE CASCADE,
     token TEXT NOT NULL,
     UNIQUE (user_name, token)
   ) STRICT;`,
  `CREATE TABLE settings (
     name TEXT PRIMARY KEY,
     value TEXT NOT NULL
   ) STRICT;
   CREATE TABLE experiments (
     id INTEGER PRIMARY KEY,
     policy_a TEXT NOT NULL,
     policy_b TEXT NOT NULL,
     share_b REAL NOT NULL,
     started_at TEXT NOT NULL,
     ended_at TEXT,
     promoted TEXT CHECK (promoted IN ('a', 'b'))
   ) STRICT;
   CREATE TABLE experiment_boots (
     experiment_id INTEGER NOT NULL REFERENCES experiments,
     boot TEXT NOT NULL,
     user_name TEXT NOT NULL,
     base TEXT NOT NULL,
     arm INTEGER NOT NULL CHECK (arm IN (0, 1)),
     reads INTEGER NOT NULL,
     hits INTEGER NOT NULL,
     store_blocks INTEGER NOT NULL,
     requests INTEGER NOT NULL,
     latency_seconds REAL NOT NULL,
     PRIMARY KEY (experiment_id, boot)
   ) STRICT;`,
  `CREATE TABLE versions (
     kind TEXT NOT NULL CHECK (kind IN ('image', 'group')),
     name TEXT NOT NULL,
     number INTEGER NOT NULL,
     layer_id TEXT UNIQUE REFERENCES layers,
     replaced INTEGER,
     note TEXT NOT NULL,
     created_at TEXT NOT NULL,
     boot TEXT,
     boot_layer_id TEXT REFERENCES layers,
     PRIMARY KEY (kind, name, number)
   ) STRICT;
   INSERT INTO versions
     SELECT 'image', name, 1, id, NULL, '', created_at, NULL, NULL FROM images JOIN layers ON id = layer_id;
   INSERT INTO versions
     SELECT 'group', name, 1, id, NULL, '', created_at, NULL, NULL FROM groups JOIN layers ON id = layer_id;
   CREATE TABLE trials (
     user_name TEXT PRIMARY KEY REFERENCES users ON DELETE CASCADE,
     layer_id TEXT NOT NULL REFERENCES layers
   ) STRICT;
   CREATE TABLE drafts (
     user_name TEXT PRIMARY KEY REFERENCES users ON DELETE CASCADE,
     kind TEXT NOT NULL CHECK (kind IN ('image', 'group')),
     name TEXT NOT NULL,
     borrower TEXT UNIQUE REFERENCES users ON DELETE SET NULL,
     UNIQUE (kind, name)
   ) STRICT;
   CREATE TABLE snapshots (
     user_name TEXT NOT NULL REFERENCES users ON DELETE CASCADE,
     name TEXT NOT NULL,
     layer_id TEXT NOT NULL REFERENCES layers,
     created_at TEXT NOT NULL,
     PRIMARY KEY (user_name, name)
   ) STRICT;
   CREATE TABLE machines (
     mac TEXT PRIMARY KEY,
     user_name TEXT NOT NULL REFERENCES users ON DELETE CASCADE
   ) STRICT;
   CREATE TABLE holds (
     user_name TEXT PRIMARY KEY,
     lock_id TEXT NOT NULL CHECK (lock_id NOT GLOB '*[^0-9a-f]*'),
     purpose TEXT NOT NULL
   ) STRICT;
   CREATE TABLE edges (
     number INTEGER PRIMARY KEY AUTOINCREMENT,
     name TEXT NOT NULL UNIQUE,
     token_digest TEXT NOT NULL,
     store_id TEXT
   ) STRICT;
   CREATE TABLE edge_layers (
     edge TEXT NOT NULL REFERENCES edges (name) ON DELETE CASCADE,
     layer_id TEXT NOT NULL REFERENCES layers,
     used INTEGER NOT NULL,
     PRIMARY KEY (edge, layer_id)
   ) STRICT;
   CREATE TABLE homes (
     user_name TEXT PRIMARY KEY,
     edge TEXT NOT NULL REFERENCES edges (name) ON DELETE CASCADE,
     claimed_ms INTEGER
   ) STRICT;
   CREATE TABLE moves (
     user_name TEXT PRIMARY KEY,
     id TEXT NOT NULL UNIQUE,
     edge TEXT NOT NULL,
     direction TEXT NOT NULL CHECK (direction IN ('in', 'out'))
   ) STRICT;`,
  `CREATE TABLE set_aside (
     id INTEGER PRIMARY KEY AUTOINCREMENT,
     user_name TEXT NOT NULL,
     snapshot TEXT,
     layer_id TEXT NOT NULL UNIQUE REFERENCES layers,
     image_name TEXT,
     group_name TEXT,
     volatile INTEGER NOT NULL,
     quota_bytes INTEGER,
     access TEXT NOT NULL,
     reason TEXT NOT NULL,
     created_at TEXT NOT NULL,
     expires_at TEXT
   ) STRICT;
   CREATE TABLE move_outcomes (
     user_name TEXT NOT NULL,
     edge TEXT NOT NULL,
     id TEXT NOT NULL,
     arrived INTEGER NOT NULL,
     PRIMARY KEY (user_name, edge)
   ) STRICT;
   ALTER TABLE ended_boots RENAME TO ended_boots_3;
   CREATE TABLE ended_boots (
     id INTEGER PRIMARY KEY,
     user_name TEXT NOT NULL,
     token TEXT NOT NULL,
     UNIQUE (user_name, token)
   ) STRICT;
   INSERT INTO ended_boots SELECT * FROM ended_boots_3;
   DROP TABLE ended_boots_3;`,
  `ALTER TABLE layers ADD COLUMN delta_of TEXT REFERENCES layers;
   CREATE TABLE patches (
     layer_id TEXT PRIMARY KEY REFERENCES layers ON DELETE CASCADE,
     patch_id TEXT NOT NULL REFERENCES layers ON DELETE CASCADE
   ) STRICT;`,
  `CREATE TABLE room_members (
     user_name TEXT PRIMARY KEY REFERENCES users ON DELETE CASCADE,
     room TEXT NOT NULL
   ) STRICT;
   CREATE TABLE administrators (
     name TEXT PRIMARY KEY,
     password_hash TEXT NOT NULL,
     created_at TEXT NOT NULL,
     password_set_at TEXT NOT NULL
   ) STRICT;`,
  `CREATE TABLE people (
     name TEXT PRIMARY KEY,
     full_name TEXT NOT NULL,
     class TEXT,
     password_hash TEXT,
     home_bytes INTEGER NOT NULL,
     created_at TEXT NOT NULL,
     directory_id TEXT UNIQUE
   ) STRICT;
   CREATE TABLE personal_disks (
     user_name TEXT PRIMARY KEY REFERENCES users ON DELETE CASCADE,
     person TEXT NOT NULL REFERENCES people ON UPDATE CASCADE,
     role TEXT NOT NULL CHECK (role IN ('home', 'system'))
   ) STRICT;
   ALTER TABLE set_aside ADD COLUMN owner TEXT;
   CREATE INDEX personal_disks_by_person ON personal_disks (person);
   CREATE UNIQUE INDEX one_home_disk ON personal_disks (person) WHERE role = 'home';
   CREATE TABLE sign_ins (
     machine TEXT PRIMARY KEY REFERENCES users ON DELETE CASCADE,
     person TEXT NOT NULL UNIQUE REFERENCES people ON DELETE CASCADE ON UPDATE CASCADE,
     system TEXT NOT NULL REFERENCES users ON DELETE CASCADE,
     signed_in_at TEXT NOT NULL
   ) STRICT;
   CREATE TABLE grants (
     user_name TEXT PRIMARY KEY REFERENCES users ON DELETE CASCADE,
     token_digest TEXT NOT NULL,
     expires_at TEXT NOT NULL
   ) STRICT;
   CREATE TABLE permits (
     user_name TEXT PRIMARY KEY REFERENCES users ON DELETE CASCADE,
     expires_at TEXT NOT NULL
   ) STRICT;
   CREATE TABLE group_scripts (
     name TEXT PRIMARY KEY REFERENCES groups ON DELETE CASCADE,
     script TEXT NOT NULL,
     built INTEGER
   ) STRICT;`,
  // An older disk's id is its name at the upgrade, so that a store, its spare and its backups all arrive at the same one.
  `CREATE TABLE disk_ids (
     user_name TEXT PRIMARY KEY REFERENCES users ON DELETE CASCADE ON UPDATE CASCADE,
     id TEXT NOT NULL UNIQUE
   ) STRICT;
   INSERT INTO disk_ids SELECT name, name FROM users;
   ALTER TABLE set_aside ADD COLUMN disk_id TEXT;
   UPDATE set_aside SET disk_id = user_name;
   CREATE INDEX layers_by_state ON layers (state);
   CREATE INDEX layers_by_parent ON layers (parent_id);
   CREATE INDEX layers_by_base ON layers (delta_of);
   CREATE INDEX users_by_layer ON users (layer_id);
   CREATE INDEX snapshots_by_layer ON snapshots (layer_id);
   CREATE INDEX patches_by_patch ON patches (patch_id);`,
  `CREATE TABLE experiment_periods (
     experiment_id INTEGER NOT NULL REFERENCES experiments,
     number INTEGER NOT NULL,
     arm INTEGER NOT NULL CHECK (arm IN (0, 1)),
     state TEXT NOT NULL CHECK (state IN ('whole', 'partial', 'split')),
     users TEXT NOT NULL,
     boots INTEGER NOT NULL,
     reads INTEGER NOT NULL,
     hits INTEGER NOT NULL,
     store_blocks INTEGER NOT NULL,
     requests INTEGER NOT NULL,
     latency_seconds REAL NOT NULL,
     PRIMARY KEY (experiment_id, number)
   ) STRICT;
   INSERT INTO experiment_periods
     SELECT experiment_id, arm - 1, arm, 'split', json_group_array(DISTINCT user_name), count(*), sum(reads), sum(hits),
       sum(store_blocks), sum(requests), sum(latency_seconds)
     FROM experiment_boots WHERE reads > 0 GROUP BY experiment_id, arm;
   DROP TABLE experiment_boots;`,
  // Snapshots and their bases never changed, so their ids serve as their seals, in a store and in its backups alike.
  `CREATE TABLE seals (
     layer_id TEXT PRIMARY KEY REFERENCES layers ON DELETE CASCADE,
     seal TEXT NOT NULL,
     has_sums INTEGER NOT NULL DEFAULT 0,
     use TEXT NOT NULL DEFAULT 'wanted' CHECK (use IN ('wanted', 'base', 'merging'))
   ) STRICT;
   CREATE INDEX seals_without_sums ON seals (layer_id) WHERE NOT has_sums;
   CREATE INDEX unwanted_seals ON seals (layer_id) WHERE use != 'wanted';
   WITH RECURSIVE sealed (id) AS (
     SELECT layer_id FROM snapshots UNION SELECT layer_id FROM set_aside WHERE snapshot NOT NULL
     UNION SELECT id FROM layers WHERE state = 'ready' AND delta_of NOT NULL
     UNION SELECT delta_of FROM sealed JOIN layers USING (id) WHERE delta_of NOT NULL)
   INSERT INTO seals SELECT id, id, 0, iif(state = 'ready', 'wanted', 'base') FROM sealed JOIN layers USING (id);
   UPDATE layers SET state = 'ready' WHERE id IN (SELECT layer_id FROM seals);
   CREATE TABLE pins (
     holder TEXT NOT NULL,
     disk_id TEXT NOT NULL,
     layer_id TEXT NOT NULL REFERENCES layers,
     PRIMARY KEY (holder, disk_id)
   ) STRICT;
   CREATE INDEX pins_by_layer ON pins (layer_id);
   CREATE TABLE bookmarks (
     layer_id TEXT NOT NULL REFERENCES layers ON DELETE CASCADE,
     backup TEXT NOT NULL,
     created_at TEXT NOT NULL,
     PRIMARY KEY (layer_id, backup)
   ) STRICT;
   CREATE TABLE damage (
     layer_id TEXT PRIMARY KEY REFERENCES layers ON DELETE CASCADE,
     block INTEGER NOT NULL
   ) STRICT;
   CREATE TABLE copies (layer_id TEXT PRIMARY KEY REFERENCES layers ON DELETE CASCADE) STRICT;
   INSERT INTO copies SELECT id FROM layers
     WHERE id IN (SELECT key FROM json_each((SELECT value FROM settings WHERE name = 'backup'), '$.digests'));
   ALTER TABLE disk_ids ADD COLUMN generation INTEGER NOT NULL DEFAULT 0;
   ALTER TABLE set_aside RENAME TO set_aside_9;
   CREATE TABLE set_aside (
     id INTEGER PRIMARY KEY AUTOINCREMENT,
     user_name TEXT NOT NULL,
     snapshot TEXT,
     layer_id TEXT NOT NULL REFERENCES layers,
     image_name TEXT,
     group_name TEXT,
     volatile INTEGER NOT NULL,
     quota_bytes INTEGER,
     access TEXT NOT NULL,
     reason TEXT NOT NULL,
     created_at TEXT NOT NULL,
     expires_at TEXT,
     owner TEXT,
     disk_id TEXT
   ) STRICT;
   INSERT INTO sqlite_sequence SELECT 'set_aside', seq FROM sqlite_sequence WHERE name = 'set_aside_9';
   INSERT INTO set_aside SELECT * FROM set_aside_9;
   DROP TABLE set_aside_9;
   CREATE INDEX set_aside_by_layer ON set_aside (layer_id);`,
  // A teacher's classes are one value, so that losing the last of them cannot make a teacher an administrator.
  `CREATE TABLE open_sign_ins (
     person TEXT PRIMARY KEY REFERENCES people ON DELETE CASCADE ON UPDATE CASCADE,
     machine TEXT NOT NULL
   ) STRICT;
   CREATE TABLE suspensions (
     person TEXT PRIMARY KEY REFERENCES people ON DELETE CASCADE ON UPDATE CASCADE,
     suspended_at TEXT NOT NULL,
     ends_session INTEGER NOT NULL
   ) STRICT;
   CREATE TABLE further_classes (
     person TEXT NOT NULL REFERENCES people ON DELETE CASCADE ON UPDATE CASCADE,
     class TEXT NOT NULL,
     PRIMARY KEY (person, class)
   ) STRICT;
   CREATE INDEX further_classes_by_class ON further_classes (class);
   CREATE INDEX people_by_class ON people (class);
   CREATE TABLE teachers (
     name TEXT PRIMARY KEY REFERENCES administrators ON DELETE CASCADE,
     classes TEXT NOT NULL
   ) STRICT;`,
  `CREATE TABLE exams (
     name TEXT PRIMARY KEY,
     room TEXT,
     is_open INTEGER NOT NULL,
     image_name TEXT,
     group_name TEXT,
     started_at TEXT NOT NULL,
     ended_at TEXT,
     collected_at TEXT
   ) STRICT;
   CREATE TABLE candidates (
     exam TEXT NOT NULL REFERENCES exams ON DELETE CASCADE,
     person TEXT NOT NULL REFERENCES people ON DELETE CASCADE ON UPDATE CASCADE,
     home TEXT UNIQUE REFERENCES users ON DELETE SET NULL,
     system TEXT UNIQUE REFERENCES users ON DELETE SET NULL,
     PRIMARY KEY (person, exam)
   ) STRICT;
   ALTER TABLE sign_ins ADD COLUMN exam TEXT;`,
  // A row outlasts its layer, which goes once everybody has the files.
  `CREATE TABLE deliveries (
     person TEXT NOT NULL REFERENCES people ON DELETE CASCADE ON UPDATE CASCADE,
     layer_id TEXT NOT NULL,
     disk_id TEXT REFERENCES disk_ids (id) ON DELETE CASCADE ON UPDATE CASCADE,
     name TEXT NOT NULL,
     folder TEXT NOT NULL,
     size_bytes INTEGER NOT NULL,
     sent_at TEXT NOT NULL,
     delivered_at TEXT,
     failure TEXT,
     PRIMARY KEY (person, layer_id)
   ) STRICT;
   CREATE INDEX deliveries_by_disk ON deliveries (disk_id);
   CREATE INDEX waiting_deliveries ON deliveries (layer_id) WHERE delivered_at IS NULL;`,
  `CREATE TABLE uids (
     uid INTEGER PRIMARY KEY,
     person TEXT UNIQUE REFERENCES people ON DELETE SET NULL ON UPDATE CASCADE,
     created_at TEXT NOT NULL,
     directory_uid INTEGER
   ) STRICT;
   CREATE INDEX uids_by_directory ON uids (directory_uid);
   INSERT INTO uids SELECT 70000 + row_number() OVER (ORDER BY created_at, name), name, created_at, NULL FROM people;
   CREATE TABLE temporary_passwords (
     person TEXT PRIMARY KEY REFERENCES people ON DELETE CASCADE ON UPDATE CASCADE
   ) STRICT;`,
];

/** Makes an empty file that only its owner can read. SQLite gives its side files the same mode. */
export function createPrivately(path: string): void {
  try {
    writeFileSync(path, '', { flag: 'wx', mode: 0o600 });
    chownToFolderOwner(path);
  } catch (error) {
    if (codeOf(error) !== 'EEXIST') throw error;
  }
}

export function lockedError(path: string): GlassdiskError {
  return new GlassdiskError(`The catalog ${path} is locked by another process, which may be stopped or stuck.`, 'EIO');
}

export const IN_MEMORY = ':memory:';
export const RECOVERY_ADVICE = 'To make it again from its spare copy and the layers, run: glassdisk recover';

/** The catalog is missing or damaged, as opposed to out of reach or from a newer version. */
export class LostCatalog extends GlassdiskError {}

class Damage extends Error {}

export function openDatabase(path: string, mode: CatalogMode, waitMs = LOCK_WAIT_MS): Database.Database {
  const Sqlite = loadSqlite();
  let database: Database.Database | undefined;
  try {
    if (mode === 'create' && path !== IN_MEMORY) createPrivately(path);
    else if (mode !== 'create' && !existsSync(path)) throw new Damage('it is missing');
    database = new Sqlite(path, { fileMustExist: path !== IN_MEMORY, timeout: waitMs });
    const format = database.transaction(readFormat)(database, mode);
    if (mode === 'read' && format < MIGRATIONS.length) {
      const contents = database.serialize();
      database.close();
      database = new Sqlite(contents);
    }
    // A rollback journal, unlike WAL, lets a store be read on a full disk. EXTRA also syncs the journal's removal.
    database.pragma('synchronous = EXTRA');
    database.pragma('foreign_keys = ON');
    if (format < MIGRATIONS.length) database.transaction(migrate).immediate(database, mode);
    return database;
  } catch (error) {
    database?.close();
    const code = codeOf(error);
    // The caller may retry while the catalog is locked.
    if (code === 'SQLITE_BUSY') throw error;
    if (isOutOfSpace(error))
      throw new GlassdiskError(
        `The disk is too full to make or upgrade the catalog ${path}. Free 1 MiB on it.`,
        'ENOSPC',
      );
    const message = `Cannot open the catalog ${path}: ${messageOf(error)}.`;
    if (!(error instanceof Damage || isDamage(error))) throw new GlassdiskError(message);
    throw new LostCatalog(`${message} ${RECOVERY_ADVICE}`);
  }
}

export function isDamage(error: unknown): boolean {
  return /^SQLITE_(CORRUPT|NOTADB|IOERR_(SHORT_)?READ|IOERR_CORRUPTFS)/.test(codeOf(error) ?? '');
}

function readFormat(database: Database.Database, mode: CatalogMode): number {
  const format = database.pragma('user_version', { simple: true }) as number;
  const foreign =
    format > 0
      ? database.pragma('application_id', { simple: true }) !== APPLICATION_ID
      : database.prepare('SELECT 1 FROM sqlite_schema').get();
  if (foreign) throw new Error('it belongs to another program');
  if (format > MIGRATIONS.length)
    throw new Error(`the store has format ${format}, from a newer glassdisk; this version reads ${MIGRATIONS.length}`);
  if (format === 0 && mode !== 'create') throw new Damage('it is empty, but the store has layers');
  return format;
}

function migrate(database: Database.Database, mode: CatalogMode): void {
  for (const migration of MIGRATIONS.slice(readFormat(database, mode))) database.exec(migration);
  database.pragma(`application_id = ${APPLICATION_ID}`);
  database.pragma(`user_version = ${MIGRATIONS.length}`);
}
