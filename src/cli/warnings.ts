const NAMES_SHOWN = 5;

export function openDisksWarning(names: readonly string[]): string {
  const more = names.length > NAMES_SHOWN ? ` and ${names.length - NAMES_SHOWN} more` : '';
  return (
    `Warning: the server listens beyond loopback, and anyone who can reach it can read and write these disks: ` +
    `${names.slice(0, NAMES_SHOWN).join(', ')}${more}. Limit them with: glassdisk user set NAME --allow RANGE`
  );
}
