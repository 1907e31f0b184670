import { GlassdiskError } from './errors.js';
import { quote } from './names.js';

export const DAY_MS = 86_400_000;

/** An ISO time as local time, to the minute. */
export function shortTime(iso: string): string {
  return new Date(iso).toLocaleString('sv').slice(0, 16);
}

/** The first and the last instant of a day, minute or second. Without a zone, that is in local time. */
export function spanOf(date: string): { firstMs: number; lastMs: number } {
  const [, day, minute, second, fraction, zone = ''] =
    /^(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d)(?:(:\d\d)(\.\d+)?)?(Z|[+-]\d\d:\d\d)?)?$/.exec(date.trim()) ?? [];
  const firstMs = Date.parse(`${day}T${minute ?? '00:00'}${second ?? ':00'}${fraction ?? ''}${zone}`);
  const lastMs = Date.parse(`${day}T${minute ?? '23:59'}${second ?? ':59'}${fraction ?? '.999'}${zone}`);
  // Dates such as 30 February would roll over.
  if (Number.isNaN(lastMs) || !new Date(day).toISOString().startsWith(day))
    throw new GlassdiskError(`${quote(date)} is not a date. Write it as 2027-01-31, or as "2027-01-31 14:00".`);
  return { firstMs, lastMs };
}
