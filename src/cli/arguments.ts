// Turns the text of options into values.
import { InvalidArgumentError } from 'commander';
import { messageOf } from '../errors.js';
import type { Address } from '../nbd/address.js';
import { parseSize } from '../sizes.js';

export function size(text: string): number {
  try {
    return parseSize(text);
  } catch (error) {
    throw new InvalidArgumentError(messageOf(error));
  }
}

export function count(text: string): number {
  if (!/^[1-9]\d{0,8}$/.test(text)) throw new InvalidArgumentError('It must be a whole number above 0.');
  return Number(text);
}

/** Up to a day, which is well inside what a timer can hold. */
export function seconds(text: string): number {
  const value = Number(/^(\d+(?:\.\d+)?)s?$/.exec(text)?.[1]);
  if (!(value <= 86_400)) throw new InvalidArgumentError('It must be a number of seconds, from 0 to 86400.');
  return value;
}

/** `HOST:PORT`, `[IPv6]:PORT`, or `:PORT` for every address. */
export function hostAndPort(text: string): { host: string; port: number } {
  const match = /^(?:\[([^\]]+)\]|([^:/[\]]*)):(\d{1,5})$/.exec(text);
  if (!match || Number(match[3]) > 65_535) {
    throw new InvalidArgumentError('Write it as HOST:PORT, such as 127.0.0.1:10809 or [::1]:10809.');
  }
  return { host: match[1] ?? match[2], port: Number(match[3]) };
}

/** As `hostAndPort`, or a Unix socket as `unix:PATH` or any path with a slash. */
export function address(text: string): Address {
  if (/^unix:./.test(text)) return { path: text.slice('unix:'.length) };
  return text.includes('/') && !text.includes('://') ? { path: text } : hostAndPort(text);
}

export function assignment(text: string): [string, number] {
  const [, name, value] = /^([^=]+)=(.*\S.*)$/.exec(text) ?? [];
  if (!Number.isFinite(Number(value))) throw new InvalidArgumentError('Write it as NAME=NUMBER, such as sigma=0.2.');
  return [name, Number(value)];
}

/** For an option that may be given several times. */
export function repeated<Value>(parse: (text: string) => Value): (text: string, before?: Value[]) => Value[] {
  return (text, before = []) => [...before, parse(text)];
}
