// The catalog and the code say "user" for a disk, and "dashboard" for the console. What people read must not.
import { readdirSync, readFileSync } from 'node:fs';
import ts from 'typescript';
import { expect, test } from 'vitest';

const OLD_WORD = /\b(users?|dashboard)\b/i;
const SQL = /\b(SELECT|INSERT|UPDATE|DELETE|CREATE|ALTER|FROM|WHERE)\b/;
/** It lists the fields of released routes. */
const ALIASES = 'admin/api/aliases.ts';

/** Released flags, fields, routes and columns, and places where the word has its usual meaning. */
const EXCEPTIONS = /--user\b|\busers?=|`users?`|\/api\/users|user\/ID|redis:\/\/\[USER:/g;

/** The literals and the text between tags that have a space in them, which keys, routes and patterns lack. */
function sentencesIn(name, source) {
  const texts = [];
  const visit = (node) => {
    if (ts.isTemplateExpression(node))
      texts.push([node.head, ...node.templateSpans.map(({ literal }) => literal)].map(({ text }) => text).join('…'));
    else if (ts.isStringLiteralLike(node) || ts.isJsxText(node)) texts.push(node.text);
    ts.forEachChild(node, visit);
  };
  visit(ts.createSourceFile(name, source, ts.ScriptTarget.Latest));
  return texts.filter((text) => text.includes(' ') && !SQL.test(text));
}

test('messages and pages say disk and console', () => {
  const sentences = readdirSync('src', { recursive: true })
    .filter((name) => /\.tsx?$/.test(name) && name !== ALIASES)
    .flatMap((name) => {
      const source = readFileSync(`src/${name}`, 'utf8');
      return OLD_WORD.test(source) ? sentencesIn(name, source) : [];
    });
  expect(sentences.length).toBeGreaterThan(500);
  expect(sentences.filter((text) => OLD_WORD.test(text.replace(EXCEPTIONS, '')))).toEqual([]);
});
