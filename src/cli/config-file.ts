// Reads the options of `serve` from a YAML file. The keys are the options themselves, so the two cannot drift apart.
import { dirname, resolve } from 'node:path';
import type { Command, Option } from 'commander';
import { type Document, isAlias, isMap, isScalar, isSeq, LineCounter, parseDocument, type YAMLMap } from 'yaml';
import { GlassdiskError, messageOf } from '../base/errors.js';
import { quote } from '../base/names.js';
import { textOf } from '../base/text/lines.js';
import { namesPolicyFile } from '../cache/policy-selection/custom-policies.js';

/** YAML's words for true and false, which are recognised here since every value is read as text. */
const YES = /^(true|yes|on)$/i;
const NO = /^(false|no|off)$/i;

/** Checks the whole file, and sets each option that was not given as a flag. */
export async function applyConfigFile(path: string, program: Command, serve: Command): Promise<void> {
  const lineCounter = new LineCounter();
  // Every value stays text, to be read as its flag would be.
  const document = parseDocument(await textOf(path, 'configuration'), {
    schema: 'failsafe',
    lineCounter,
    prettyErrors: false,
  });
  const fail = (offset: number | undefined, cause: string): never => {
    throw new GlassdiskError(`${path}, line ${lineCounter.linePos(offset ?? 0).line}: ${cause.replace(/\.?$/, '.')}`);
  };
  const [problem] = [...document.errors, ...document.warnings];
  if (problem) fail(problem.pos[0], problem.message);
  const { contents } = document;
  if (contents === null || (isScalar(contents) && contents.value === '')) return;
  if (!isMap(contents)) return fail(contents.range?.[0], 'Write each setting as KEY: VALUE, such as cache: 4GiB');

  const known = [program, serve].flatMap((command) =>
    command.options.filter(isConfigurable).map((option) => ({ command, option })),
  );
  const seen = new Set<Option>();
  for (const { key, value } of contents.items) {
    const [name, at] = [`${key}`, key.range?.[0]];
    const found = known.find(({ option }) => plain(option.name()) === plain(name));
    if (!found)
      return fail(
        at,
        `There is no key ${quote(name)}. The keys are: ${known.map(({ option }) => option.name()).join(', ')}`,
      );
    const { command, option } = found;
    if (seen.has(option)) fail(at, `${name}: it is set twice`);
    seen.add(option);
    try {
      const texts = textsOf(isAlias(value) ? value.resolve(document) : value, option);
      const parsed = valueFrom(
        texts.map((text) => anchored(text, option, dirname(path))),
        option,
      );
      if (command.getOptionValueSource(option.attributeName()) !== 'cli')
        command.setOptionValueWithSource(option.attributeName(), parsed, 'config');
    } catch (error) {
      fail(at, `${name}: ${messageOf(error)}`);
    }
  }
}

/** The text of a valid file with these keys set, or removed where the value is undefined. Its comments stay. */
export function withSettings(text: string, changes: Readonly<Record<string, string | undefined>>): string {
  const document: Document = parseDocument(text, { schema: 'failsafe' });
  if (!isMap(document.contents)) document.contents = document.createNode({});
  const { items } = document.contents as YAMLMap;
  for (const [name, value] of Object.entries(changes)) {
    const key = items.find((item) => plain(`${item.key}`) === plain(name))?.key ?? name;
    if (value === undefined) document.delete(key);
    else document.set(key, value);
  }
  return document.toString({ lineWidth: 0, flowCollectionPadding: false });
}

const isConfigurable = (option: Option): boolean => !['version', 'config', 'check'].includes(option.name());
const plain = (key: string): string => key.toLowerCase().replace(/[-_]/g, '');

function textsOf(node: unknown, option: Option): string[] {
  if (isScalar(node) && node.value !== '') return [`${node.value}`.trim()];
  if (isSeq(node) && node.items.every(isScalar)) return node.items.map(({ value }) => `${value}`);
  if (isMap(node) && option.name() === 'param') return node.items.map(({ key, value }) => `${key}=${value}`);
  throw new Error(
    isSeq(node) || isMap(node)
      ? 'it takes no nested values; put an address that ends in a colon in quotes'
      : 'it has no value',
  );
}

/** Resolves relative paths from the file's folder, since a service starts in another directory. */
function anchored(text: string, option: Option, folder: string): string {
  if (/[<[](dir|file|folder)[>\]]/.test(option.flags))
    return option.optional && (YES.test(text) || NO.test(text)) ? text : resolve(folder, text);
  if (option.name() === 'listen')
    return text.replace(/^unix:(.+)|^([^:]*\/.*)/, (_, a, b) => `unix:${resolve(folder, a ?? b)}`);
  if (!['policy', 'shadow'].includes(option.name())) return text;
  return text
    .split(',')
    .map((part) => (namesPolicyFile(part.trim()) ? resolve(folder, part.trim()) : part))
    .join();
}

function valueFrom(texts: readonly string[], option: Option): unknown {
  const [first = ''] = texts;
  if (texts.length === 1 && !option.required && (YES.test(first) || NO.test(first)))
    return YES.test(first) || undefined;
  if (option.isBoolean()) throw new Error('it must be true or false');
  const value = texts.reduce<unknown>((before, text) => option.parseArg?.(text, before) ?? text, undefined);
  if (texts.length > 1 && !Array.isArray(value)) throw new Error('it takes one value, not a list');
  return value;
}
