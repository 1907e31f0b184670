import { createRequire } from 'node:module';
import Database from 'better-sqlite3';
import { GlassdiskError, messageOf } from './errors.js';

let isLoaded = false;

/**
 * SQLite's module is built at install, for one major version of Node, and loaded at its first use. Loading it apart from
 * any file keeps a failed install from passing for a damaged store.
 */
export function loadSqlite(): typeof Database {
  try {
    if (!isLoaded) new Database(':memory:').close();
  } catch (error) {
    const main = createRequire(import.meta.url).resolve('better-sqlite3');
    const folder = main.slice(0, main.lastIndexOf('/node_modules/'));
    const [cause] = messageOf(error).split(/\.? (?:Tried:|Please try)|\.$/);
    throw new GlassdiskError(
      `SQLite is not built for Node ${process.versions.node}, so the store was not opened. ` +
        `Run "npm rebuild better-sqlite3" in ${folder}. (${cause})`,
    );
  }
  isLoaded = true;
  return Database;
}
