// Every operation, and the topics that their names begin with.
import type { Operation } from './operation.js';
import * as registry from './registry.js';

export const OPERATIONS: readonly Operation[] = Object.values(registry).flat();

export const TOPICS: Readonly<Record<string, { readonly summary: string; readonly alias?: string }>> = {
  image: { summary: 'manage system images, which many machines share' },
  group: { summary: 'manage groups: layers of software over an image, shared by several disks' },
  disk: { summary: 'manage disks; each is an NBD export of its name', alias: 'user' },
  machine: { summary: 'register the network cards that boot from this server' },
  person: { summary: 'manage people, who sign in at machines' },
  exam: { summary: 'run exams, in which pupils have the papers and none of their own files' },
  directory: { summary: "check people's passwords against LDAP or Active Directory" },
  admin: { summary: 'manage administrators and teachers, who sign in to the console and the API with a password' },
  aside: { summary: 'disks that were set aside, by a reset, a restore, disk set, a recovery or an unfinished move' },
  edge: { summary: 'manage edge servers, which serve copies of the images on this server, their origin' },
  policy: { summary: 'list cache policies, switch to one, or try some as shadows' },
  ab: { summary: 'compare two policies on the live server, each with its own disks' },
  trace: { summary: 'record, inspect, convert and generate block traces' },
};

export function operationNamed(name: string): Operation {
  const found = OPERATIONS.find((each) => each.name === name);
  if (!found) throw new Error(`There is no operation named ${name}.`);
  return found;
}
