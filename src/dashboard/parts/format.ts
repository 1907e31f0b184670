export const percent = (share: number): string => (Number.isFinite(share) ? `${(100 * share).toFixed(1)}%` : '–');

export function duration(seconds: number): string {
  if (seconds < 90) return `${seconds} s`;
  if (seconds < 5400) return `${Math.round(seconds / 60)} min`;
  return seconds < 172_800 ? `${Math.round(seconds / 3600)} h` : `${Math.round(seconds / 86_400)} days`;
}

export const counted = (count: number, one: string, many = `${one}s`): string => `${count} ${count === 1 ? one : many}`;

/** The name if there is only one, and otherwise how many there are. */
export const nameOrCount = (names: readonly string[], one: string, many?: string): string =>
  names.length === 1 ? names[0] : counted(names.length, one, many);

/** Puts pc2 before pc10. */
export const naturally = new Intl.Collator('en', { numeric: true }).compare;

/** Each of the names once, in order. */
export const distinct = (names: readonly (string | null | undefined)[]): string[] =>
  [...new Set(names)].filter((name): name is string => Boolean(name)).sort(naturally);
