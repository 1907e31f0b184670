// Holds the sources to the layout that docs/development/architecture.md describes.
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';

const MAX_FILES_IN_A_FOLDER = 25;

/** A folder may import only from those on earlier lines. */
const LEVELS = [
  ['base'],
  ['transport', 'mining'],
  ['nbd', 'iscsi'],
  ['vdisk'],
  ['formats'],
  ['store', 'cache'],
  ['backup'],
  ['people', 'netboot', 'trace'],
  ['simulator', 'cluster'],
  ['server'],
  ['operations'],
  ['admin', 'replay'],
  ['cli', 'dashboard', 'index.ts'],
];

const sourcesIn = (root) => readdirSync(root, { recursive: true }).filter((name) => /\.(cts|tsx?)$/.test(name));
const sourceAt = (stem) => (existsSync(join('src', `${stem}.tsx`)) ? `${stem}.tsx` : `${stem}.ts`);
const IMPORTS = sourcesIn('src').flatMap((from) =>
  Array.from(readFileSync(join('src', from), 'utf8').matchAll(/(?:from |import\()'(\.[^']+)\.js'/g), ([, target]) => ({
    from,
    to: sourceAt(join(dirname(from), target)),
  })),
);

/** One circle among pairs of [from, to], if there is any. */
function circleIn(pairs) {
  const finished = new Set();
  const follow = (path) => {
    const last = path.at(-1);
    if (path.indexOf(last) < path.length - 1) return path.slice(path.indexOf(last));
    if (finished.has(last)) return undefined;
    for (const [from, to] of pairs) {
      const circle = from === last && follow([...path, to]);
      if (circle) return circle;
    }
    finished.add(last);
    return undefined;
  };
  return pairs.map(([from]) => follow([from])).find(Boolean);
}

test('imports between the top folders point one way', () => {
  const levelOf = (path) => LEVELS.findIndex((level) => level.includes(path.split('/')[0]));
  const crossing = IMPORTS.filter(({ from, to }) => from.split('/')[0] !== to.split('/')[0]);
  expect(crossing.length).toBeGreaterThan(100);
  expect(crossing.filter(({ from, to }) => levelOf(to) >= levelOf(from))).toEqual([]);
  expect(readdirSync('src').sort()).toEqual(LEVELS.flat().sort());
});

test('no folders that lie side by side import each other in a circle', () => {
  const pairs = IMPORTS.flatMap(({ from, to }) => {
    const [a, b] = [from, to].map((path) => dirname(path).split('/'));
    const depth = a.findIndex((name, at) => name !== b[at]);
    return depth < 0 || depth >= b.length ? [] : [[a, b].map((names) => names.slice(0, depth + 1).join('/'))];
  });
  expect(circleIn(pairs)).toBeUndefined();
});

test('no files import each other in a circle, even for types', () => {
  expect(circleIn(IMPORTS.map(({ from, to }) => [from, to]))).toBeUndefined();
});

test('all SQL is in the folder of the catalog', () => {
  const sql =
    /\.sql\(|catalog\.(rows?|values?|exists|run)\b|better-sqlite3|loadSqlite|\b(SELECT .* FROM|INSERT .*INTO|UPDATE \S+ SET|DELETE FROM|WHERE|PRAGMA) /;
  const withSql = sourcesIn('src').filter((name) => sql.test(readFileSync(join('src', name), 'utf8')));
  expect(withSql).toContain('store/catalog/catalog.ts');
  // These two load SQLite and take file locks through it. They touch no table.
  expect(withSql.filter((name) => !name.startsWith('store/catalog/')).sort()).toEqual([
    'base/sqlite.ts',
    'store/store-lock.ts',
  ]);
});

test('the iSCSI target is loaded only on demand', () => {
  const loadsAtOnce = (name) => /^import (?!type )[^;]*\/iscsi\//m.test(readFileSync(join('src', name), 'utf8'));
  expect(sourcesIn('src').filter(loadsAtOnce)).toEqual([]);
});

test('the LDAP client is loaded only on demand', () => {
  const loadsAtOnce = (name) =>
    /^import (?!type )[^;]*(\/ldap\.js|ldapts)'/m.test(readFileSync(join('src', name), 'utf8'));
  expect(sourcesIn('src').filter(loadsAtOnce).sort()).toEqual(
    ['connection', 'ldap', 'refusals'].map((name) => `people/directory/${name}.ts`),
  );
});

test('prom-client is loaded only at the first scrape', () => {
  const loading = (pattern) => sourcesIn('src').filter((name) => pattern.test(readFileSync(join('src', name), 'utf8')));
  expect(loading(/from 'prom-client'/)).toEqual(['admin/metrics.ts']);
  expect(loading(/from '[./a-z]*\/metrics\.js'/)).toEqual([]);
});

test("every folder's listing fits on a screen", () => {
  const folders = ['src', 'test'].flatMap((root) => sourcesIn(root).map((name) => dirname(join(root, name))));
  const countOf = (folder) => folders.filter((each) => each === folder).length;
  expect([...new Set(folders)].filter((folder) => countOf(folder) > MAX_FILES_IN_A_FOLDER)).toEqual([]);
});

test('the folders of the tests mirror those of the sources', () => {
  const folders = new Set(sourcesIn('test').map(dirname));
  const own = /^(support|clients|library)\b/;
  expect([...folders].filter((folder) => !own.test(folder) && !existsSync(join('src', folder)))).toEqual([]);
});
