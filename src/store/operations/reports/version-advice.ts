// Says who does not follow a new version by itself, and what to do about it.

import { findGroupScript } from '../../catalog/group-scripts.js';
import { userVersionsLookup } from '../../catalog/user-versions.js';
import { imageOrGroupOf, type Version } from '../../catalog/versions.js';
import type { Store } from '../../store.js';

export function whoStaysBehind(store: Store, version: Version): string[] {
  const { catalog, versions } = store;
  const { kind, name, number } = version;
  const versionsOf = userVersionsLookup(store);
  const groups = catalog.groups().flatMap((group) => {
    const on = versions.under(group.layerId).image?.number;
    return kind === 'image' && group.image === name && on !== number ? [{ name: group.name, on }] : [];
  });
  const users = catalog.users().flatMap((user) => {
    const userVersions = versionsOf(user);
    const on = userVersions[`${kind}Version`];
    const stays = !user.volatile && !userVersions.draft && user[kind] === name && on !== number;
    return stays ? [{ name: user.name, on, isDirect: imageOrGroupOf(user)?.kind === kind }] : [];
  });
  const listed = (all: { name: string; on?: number | null }[]): string =>
    all.map((each) => `${each.name} (version ${each.on})`).join(', ');
  const once = versions.isCurrent(version) ? '' : ` once version ${number} is current`;
  const lines: string[] = [];
  if (groups.length > 0) {
    lines.push(
      `These groups stay on their version of ${name}, and so do their disks: ${listed(groups)}.`,
      `  A group's blocks fit only the version on which they were made. To move one${once}, make it again:`,
    );
    const unscripted = groups.filter((group) => !findGroupScript(catalog, group.name));
    if (unscripted.length < groups.length)
      lines.push('  glassdisk group rebuild, which takes every group that has a script.');
    if (unscripted.length > 0)
      lines.push(
        `  glassdisk group draft ${unscripted[0].name} --fresh, install its software, then publish and promote it.`,
      );
  }
  if (users.length > 0) {
    const after = users.every(({ isDirect }) => isDirect) ? '' : ', and after any group of theirs';
    lines.push(
      `These persistent disks stay on their version of ${name}: ${listed(users)}.`,
      `  A reset moves them${once}${after}. It erases what they have written, so save their files first:`,
      `  glassdisk disk reset ${users[0].name}`,
    );
  }
  return lines;
}
