// Turns the text of options into values.
import { InvalidArgumentError } from 'commander';
import { parseSize } from '../base/sizes.js';
import { parseSetting } from '../cache/settings-text.js';
import type { Argument, ArgumentType } from '../operations/arguments.js';

function fraction(text: string): number {
  const value = text.endsWith('%') ? Number(text.slice(0, -1)) / 100 : Number(text);
  if (!(value > 0 && value < 1)) throw new InvalidArgumentError('It must be between 0 and 1, such as 0.25 or 25%.');
  return value;
}

export function count(text: string): number {
  if (!/^[1-9]\d{0,8}$/.test(text)) throw new InvalidArgumentError('It must be a whole number above 0.');
  return Number(text);
}

export function port(text: string): number {
  if (!/^\d{1,5}$/.test(text) || Number(text) > 65_535)
    throw new InvalidArgumentError('It must be a port, from 0 to 65535.');
  return Number(text);
}

/** Up to a day, which is well inside what a timer can hold. */
export function seconds(text: string): number {
  const value = Number(/^(\d+(?:\.\d+)?)s?$/.exec(text)?.[1]);
  if (!(value <= 86_400)) throw new InvalidArgumentError('It must be a number of seconds, from 0 to 86400.');
  return value;
}

const PERIOD = /^([1-9]\d{0,5})([smhd])$/;
const UNIT_SECONDS: Readonly<Record<string, number>> = { s: 1, m: 60, h: 3600, d: 86_400 };

/** A time with its unit, such as `6h`, in seconds. */
function period(text: string): number {
  const [, amount, unit] = PERIOD.exec(text) ?? [];
  if (!unit) throw new InvalidArgumentError('It must be a whole number with s, m, h or d, such as 6h.');
  return Number(amount) * UNIT_SECONDS[unit];
}

/** 0 for `never`. */
export function periodOrNever(text: string): number {
  if (text === 'never') return 0;
  if (PERIOD.test(text)) return period(text);
  throw new InvalidArgumentError('It must be never, or a whole number with s, m, h or d, such as 6h.');
}

const wholeNumberOf =
  (unit: string) =>
  (text: string): number => {
    if (/^\d{1,4}$/.test(text)) return Number(text);
    throw new InvalidArgumentError(`It must be a whole number of ${unit}, from 0 to 9999.`);
  };

export const days = wholeNumberOf('days');

export function fileMode(text: string): number {
  if (/^0?[0-7]{3}$/.test(text)) return Number.parseInt(text, 8);
  throw new InvalidArgumentError('Write it as three octal digits, such as 660.');
}

export function shellCommand(text: string): string {
  if (text.trim() === '' || text.includes('\0')) throw new InvalidArgumentError('It must be a command for sh.');
  return text;
}

/** For an option that may be given several times. */
export function repeated<Value>(parse: (text: string) => Value): (text: string, before?: Value[]) => Value[] {
  return (text, before = []) => [...before, parse(text)];
}

/** For an option that may be repeated, and also takes several values separated by commas. */
export function listOf<Value>(parse: (text: string) => Value): (text: string, before?: Value[]) => Value[] {
  return (text, before = []) => [...before, ...text.split(',').map((part) => parse(part.trim()))];
}

export const PARSERS: Partial<Record<ArgumentType, Argument['parse']>> = {
  ...{ count, days, seconds, period, fraction },
  minutes: wholeNumberOf('minutes'),
  size: parseSize,
  texts: repeated(String),
  sizeOrNone: (text) => (text === 'none' ? false : parseSize(text)),
  counts: listOf(count),
  version: (text) => count(text.replace(/^v/, '')),
  settings: (text, before?: object) => ({ ...before, ...Object.fromEntries([parseSetting(text)]) }),
};

/** Declares an argument that no request has, and that so needs a parser and no schema. */
export function parsed<Value>(
  usage: string,
  help: string,
  parse: (text: string, before: never) => Value,
): Argument<Value | undefined> {
  return { type: 'text', usage, help, isRequired: false, parse };
}

export const names = (usage: string, help: string) => parsed(usage, help, listOf(String));
