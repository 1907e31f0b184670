// Opens the catalog's database, and brings it to the current format.
import { writeFileSync } from 'node:fs';
import Database from 'better-sqlite3';
import { codeOf, GlassdiskError, messageOf } from '../errors.js';
import { leaveToOwner } from './ownership.js';

/** "GLSD" */
const APPLICATION_ID = 0x474c5344;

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
];

/** Makes an empty file that only its owner can read. SQLite gives its side files the same mode. */
export function createPrivately(path: string): void {
  try {
    writeFileSync(path, '', { flag: 'wx', mode: 0o600 });
    leaveToOwner(path);
  } catch (error) {
    if (codeOf(error) !== 'EEXIST') throw error;
  }
}

/** `mayCreate` is false where layer files exist: an empty catalog there is a lost one, not a new one. */
export function openDatabase(path: string, mayCreate: boolean): Database.Database {
  let database: Database.Database | undefined;
  try {
    if (mayCreate) createPrivately(path);
    database = new Database(path, { fileMustExist: true });
    prepare(database, mayCreate);
    return database;
  } catch (error) {
    database?.close();
    throw new GlassdiskError(`Cannot open the catalog ${path}: ${messageOf(error)}.`);
  }
}

function prepare(database: Database.Database, mayCreate: boolean): void {
  const readFormat = (): number => {
    const format = database.pragma('user_version', { simple: true }) as number;
    if (format > MIGRATIONS.length) {
      throw new Error(
        `the store has format ${format}, from a newer glassdisk; this version reads ${MIGRATIONS.length}`,
      );
    }
    if (format === 0 && !mayCreate) throw new Error('it is empty, but the store has layers; restore it from a backup');
    const foreign =
      format > 0
        ? database.pragma('application_id', { simple: true }) !== APPLICATION_ID
        : database.prepare('SELECT 1 FROM sqlite_schema').get();
    if (foreign) throw new Error('it belongs to another program');
    return format;
  };
  // A rollback journal, unlike WAL, lets a store be read on a full disk. EXTRA also syncs the journal's removal.
  database.pragma('synchronous = EXTRA');
  database.pragma('foreign_keys = ON');
  if (database.transaction(readFormat)() === MIGRATIONS.length) return;
  const migrate = database.transaction(() => {
    for (const migration of MIGRATIONS.slice(readFormat())) database.exec(migration);
    database.pragma(`application_id = ${APPLICATION_ID}`);
    database.pragma(`user_version = ${MIGRATIONS.length}`);
  });
  migrate.immediate();
}
