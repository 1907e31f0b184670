// Who is in which class. A person has one main class at most, and any number of further ones. A class exists while it has
// a member.
import type { Catalog } from './catalog.js';
import type { Person } from './people.js';

/** Their main class comes first. */
export function classesOf(catalog: Catalog, { name, class: main }: Pick<Person, 'name' | 'class'>): string[] {
  const further = catalog.values<string>('SELECT class FROM further_classes WHERE person = ? ORDER BY class', name);
  return main === null ? further : [main, ...further];
}

export function membersOf(catalog: Catalog, className: string): string[] {
  const select = 'SELECT name FROM people WHERE class = ? UNION SELECT person FROM further_classes WHERE class = ?';
  return catalog.values(`${select} ORDER BY 1`, className.normalize(), className.normalize());
}

export function classesIn(catalog: Catalog): string[] {
  return catalog.values(
    'SELECT class FROM people WHERE class NOT NULL UNION SELECT class FROM further_classes ORDER BY 1',
  );
}

/** It changes nothing for somebody who is in the class already. */
export function joinClass(catalog: Catalog, person: string, className: string): void {
  const insert = 'INSERT OR IGNORE INTO further_classes SELECT name, ? FROM people WHERE name = ? AND class IS NOT ?';
  catalog.run(insert, className, person, className);
}

export function leaveClass(catalog: Catalog, person: string, className: string): void {
  catalog.run('DELETE FROM further_classes WHERE person = ? AND class = ?', person, className);
  catalog.run('UPDATE people SET class = NULL WHERE name = ? AND class = ?', person, className);
}
