export const DAY_MS = 86_400_000;

/** An ISO time as local time, to the minute. */
export function shortTime(iso: string): string {
  return new Date(iso).toLocaleString('sv').slice(0, 16);
}
