// The files of the host that a backup takes along.
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import type { Command } from 'commander';
import { commandNamed } from './command.js';
import { CONFIG_FILE, RECORD_FILE } from './install/installation.js';

/** What the server reads from a folder of certificates. An authority's key may lie there too, and is not its business. */
const PEM_FILES = ['ca-cert', 'server-cert', 'server-key', 'client-cert', 'client-key'].map((name) => `${name}.pem`);

/** The configuration file, and the files that it names. */
export function configuredFiles(program: Command): string[] {
  const { config } = program.opts<{ config?: string }>();
  const serve = commandNamed(program, 'serve');
  const named = serve.options.flatMap((option) => {
    const path: string | undefined = serve.getOptionValue(option.attributeName());
    if (path && option.flags.endsWith('<file>')) return [path];
    return path && option.flags.endsWith('<dir>') ? PEM_FILES.map((name) => join(path, name)).filter(existsSync) : [];
  });
  return [
    ...(config ? [config] : []),
    ...(config === CONFIG_FILE && existsSync(RECORD_FILE) ? [RECORD_FILE] : []),
    ...named,
  ];
}
