// Times of the week, such as "sun 02:00", on the host's clock.
import { GlassdiskError } from './errors.js';
import { quote } from './names.js';

const DAYS = ['sunday', 'monday', 'tuesday', 'wednesday', 'thursday', 'friday', 'saturday'];

const numberOf = (day: string): number => DAYS.findIndex((name) => day.length >= 3 && name.startsWith(day));

/** Reads days and a time, such as "mon-wed,fri 17:00". Gives one time for each day, such as "mon 17:00". */
export function weeklyTimes(text: string): string[] {
  const [, days = '', hours, minutes] = /^(\S+) +([01]?\d|2[0-3]):([0-5]\d)$/.exec(text.trim().toLowerCase()) ?? [];
  return days.split(',').flatMap((range) => {
    const [first, last = first, ...more] = range.split('-').map(numberOf);
    if (first < 0 || last < 0 || more.length > 0)
      throw new GlassdiskError(`${quote(text)} is not a day and a time, such as "sun 02:00".`);
    const dayAt = (step: number): string => DAYS[(first + step) % 7].slice(0, 3);
    return Array.from(
      { length: ((last - first + 7) % 7) + 1 },
      (_, step) => `${dayAt(step)} ${hours.padStart(2, '0')}:${minutes}`,
    );
  });
}

/** The first such time after `after`. It goes by the calendar, so it keeps its hour when the clocks change. */
export function nextTime(weekly: string, after: Date): Date {
  const [day, hours, minutes] = weekly.split(/[ :]/);
  const days = (numberOf(day) - after.getDay() + 7) % 7;
  const inDays = (count: number): Date =>
    new Date(after.getFullYear(), after.getMonth(), after.getDate() + count, Number(hours), Number(minutes));
  return inDays(days) > after ? inDays(days) : inDays(days + 7);
}
