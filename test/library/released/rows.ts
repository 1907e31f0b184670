// Reads the tables, whose notation is in tables/README.md.
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { parse } from 'yaml';
import { entriesIn, releasedUnder } from './fixtures.js';

const FOLDER = 'test/library/released/tables';
export const TABLES = readdirSync(FOLDER).flatMap((name) => /^(.+)\.txt$/.exec(name)?.[1] ?? []);

export const filledIn = (text, values) => text.replace(/\$(\w+)/g, (whole, name) => values[name] ?? whole);

export function rowsOf(table) {
  return entriesIn(join(FOLDER, `${table}.txt`)).flatMap((row) => {
    const [step, part, ...settings] = row.split(' ');
    if (step !== '@include') return row;
    const values = Object.fromEntries(settings.map((setting) => setting.split('=')));
    return rowsOf(`parts/${part}`).map((each) => filledIn(each, values));
  });
}

const COMMANDS = releasedUnder(/^glassdisk/);
const ROUTES = releasedUnder(/^[A-Z]+ \//);

/** Splits the part of a row before its first `=>`. `heading` is the fixture's, and `uses` names the items used. */
export function actionOf(text) {
  const [, status, rest] = /^(?:until )?(?:(\d+) )?(.*)$/.exec(text.replace(/(?<=\w)!(?=[ :=]|$)/g, ''));
  if (/^(@|sh )/.test(rest)) return { step: rest, uses: [] };
  const request = /^([A-Z]+) (\/\S*)(?: (\{.*\}|".*"))?(?: as (\S+))?$/.exec(rest);
  return request ? requestOf(request, Number(status ?? 200)) : commandOf(rest, Number(status ?? 0));
}

function requestOf([, method, url, yaml, login], status) {
  const [path, query] = url.split('?');
  const fits = ([heading]) => new RegExp(`^${heading.replaceAll('*', '[^/]+')}$`).test(`${method} ${path}`);
  const body = yaml && parse(yaml);
  const fields = Object.entries(typeof body === 'object' ? body : Object.fromEntries(new URLSearchParams(query)));
  const uses = fields.flatMap(([name, value]) => [name, ...Object.keys(value ?? {}).map((key) => `${name}.${key}`)]);
  return { heading: ROUTES.find(fits)?.[0], uses, status, method, url, body, login };
}

function commandOf(text, status) {
  const [, settings, line, input, background] = /^((?:[A-Z_]+=\S* )*)(.*?)(?: < (\S+))?( &)?$/.exec(text);
  const words = line.match(/'[^']*'|\S+/g).map((word) => word.replace(/^'|'$/g, ''));
  const variables = settings.split(' ').filter(Boolean);
  const action = { heading: 'glassdisk', uses: [], status, words, variables, input, background };
  let argumentCount = 0;
  for (let at = 0; at < words.length; at++) {
    const [word, value] = words[at].split('=');
    const items = COMMANDS.flatMap(([heading, all]) => ([action.heading, 'glassdisk'].includes(heading) ? all : []));
    const flag = items.find((item) => item.split(' ')[0] === word);
    if (flag) {
      action.uses.push(word, ...(/ for (\S+)/.exec(flag)?.slice(1) ?? []));
      if (value === undefined && flag.includes('value') && !words[at + 1]?.startsWith('-')) at++;
    } else if (COMMANDS.some(([heading]) => heading === `${action.heading} ${word}`)) action.heading += ` ${word}`;
    else action.uses.push(`argument ${++argumentCount}`);
  }
  return action;
}

/** Splits a check of JSON. Without a `source`, it is about what the row itself has printed. */
export function jsonCheckOf(check) {
  const [, isNegated, source, pattern] = /^(no )?(?:(?!sh )([a-zA-Z][^{[]*) )?([{[].*)$/.exec(check) ?? [];
  return pattern && { isNegated, source: source && (source.startsWith('GET') ? source : `${source} --json`), pattern };
}
