// Serves the console's own files. They hold no data, and so need no token.
import { readdirSync } from 'node:fs';
import { readFile } from 'node:fs/promises';
import { createRequire } from 'node:module';
import { extname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import type { FastifyInstance } from 'fastify';

/** The package's root, from which the files are found whether this runs from src or from dist. */
const ROOT = fileURLToPath(new URL('../..', import.meta.url));
const TYPES: Readonly<Record<string, string>> = {
  '.html': 'text/html',
  '.css': 'text/css',
  '.js': 'text/javascript',
  '.svg': 'image/svg+xml',
};
/** The modules of `base` that the scripts import. */
const SHARED = ['errors', 'names', 'sizes', 'times'];
const LIBRARIES = ['preact', 'preact/hooks', 'preact/jsx-runtime'];

export function addDashboardFiles(app: FastifyInstance): void {
  const { resolve } = createRequire(import.meta.url);
  const files: Record<string, string> = {
    '/': join(ROOT, 'assets', 'dashboard.html'),
    '/dashboard.css': join(ROOT, 'assets', 'dashboard.css'),
    '/icon.svg': join(ROOT, 'assets', 'icon.svg'),
    '/uplot.js': resolve('uplot/dist/uPlot.iife.min.js'),
    '/uplot.css': resolve('uplot/dist/uPlot.min.css'),
  };
  const own = readdirSync(join(ROOT, 'dist', 'dashboard'), { recursive: true, encoding: 'utf8' });
  const scripts = [...own.map((name) => `dashboard/${name}`), ...SHARED.map((name) => `base/${name}.js`)];
  for (const name of scripts) if (name.endsWith('.js')) files[`/${name}`] = join(ROOT, 'dist', name);
  for (const name of LIBRARIES) files[`/${name}.js`] = resolve(name);
  for (const [route, path] of Object.entries(files)) {
    const type = TYPES[extname(route) || '.html'];
    app.get(route, async (_request, reply) =>
      reply.type(`${type}; charset=utf-8`).send(withLibraryPaths(await readFile(path, 'utf8'), route)),
    );
  }
}

/**
 * A browser cannot import a package by its name. An import map would tell it how, but must be an inline script, which
 * the content security policy forbids. The paths are relative, so that a proxy may serve the page from a folder.
 */
function withLibraryPaths(script: string, route: string): string {
  const toRoot = '../'.repeat(route.split('/').length - 2) || './';
  return script.replace(/\bfrom ?(["'])(preact[\w/-]*)\1/g, `from "${toRoot}$2.js"`);
}
