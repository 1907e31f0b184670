// Where `glassdisk install` puts things, and how other commands find them. The units in assets/ name the same places.
import { accessSync, constants, existsSync } from 'node:fs';
import { isStore } from '../../store/store-folder.js';

export const ACCOUNT = 'glassdisk';
export const STORE = '/var/lib/glassdisk';
export const CONFIG_FILE = '/etc/glassdisk.yaml';
export const SETTINGS_FOLDER = '/etc/glassdisk';
export const RECORD_FILE = `${SETTINGS_FOLDER}/install.json`;

/**
 * The configuration for a command that was given neither one nor a store. An account that has a store of its own in
 * the default place, or that cannot enter the installed one, gets none.
 */
export function installedConfiguration(defaultStore: string): string | undefined {
  if (!existsSync(RECORD_FILE) || !existsSync(CONFIG_FILE)) return undefined;
  try {
    accessSync(STORE, constants.X_OK);
  } catch {
    return undefined;
  }
  return existsSync(defaultStore) && isStore(defaultStore) ? undefined : CONFIG_FILE;
}
