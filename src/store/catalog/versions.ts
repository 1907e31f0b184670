import { GlassdiskError } from '../../base/errors.js';
import type { Catalog, UserRecord } from './catalog.js';
import { endTrialsOf, setTrial, trialOf } from './rollouts/trials.js';
import { forgetUpdates, yieldRolloutTo } from './rollouts/updates.js';

/** An image or a group: a name with a series of versions, one of which is current. */
export interface ImageOrGroup {
  readonly kind: 'image' | 'group';
  readonly name: string;
}

export interface Version extends ImageOrGroup {
  readonly number: number;
  readonly layerId: string;
  /** The number of the version that this one replaced when it was last promoted. */
  readonly replaced: number | null;
  readonly note: string;
  readonly createdAt: string;
}

const VERSIONS =
  'SELECT kind, name, number, layer_id AS layerId, replaced, note, created_at AS createdAt FROM versions';

export function describeVersion({ kind, name, number }: Version): string {
  return `version ${number} of ${kind} ${name}`;
}

/** The user's group, or else its image. Undefined for a blank disk. */
export function imageOrGroupOf({ group, image }: Pick<UserRecord, 'group' | 'image'>): ImageOrGroup | undefined {
  if (group !== null) return { kind: 'group', name: group };
  return image === null ? undefined : { kind: 'image', name: image };
}

/**
 * The versions of all images and groups, and which one each user gets. A deleted version keeps its row, so that its
 * number is never reused.
 */
export class Versions {
  constructor(private readonly catalog: Catalog) {}

  /** Oldest first. Throws if there is no such image or group. */
  of(imageOrGroup: ImageOrGroup): Version[] {
    this.catalog[imageOrGroup.kind](imageOrGroup.name);
    return this.withDeleted(imageOrGroup).filter(({ layerId }) => layerId !== null);
  }

  all(): Version[] {
    return this.catalog.rows(`${VERSIONS} WHERE layer_id IS NOT NULL ORDER BY kind, name, number`);
  }

  /** The version with that number, or else the current one. */
  get(imageOrGroup: ImageOrGroup, number?: number): Version {
    if (number === undefined) return this.at(this.catalog[imageOrGroup.kind](imageOrGroup.name).layerId) as Version;
    const versions = this.of(imageOrGroup);
    const found = versions.find((version) => version.number === number);
    if (found) return found;
    const known = versions.map((version) => version.number).join(', ');
    throw new GlassdiskError(
      `The ${imageOrGroup.kind} ${imageOrGroup.name} has no version ${number}. It has: ${known}.`,
    );
  }

  /** The version whose layer this is. */
  at(layerId: string | null | undefined): Version | undefined {
    return this.catalog.row(`${VERSIONS} WHERE layer_id = ?`, layerId ?? null);
  }

  isCurrent(version: Version): boolean {
    return this.catalog[version.kind](version.name).layerId === version.layerId;
  }

  /** The versions that make up a disk, from this layer down. */
  under(layerId: string | null): { image?: Version; group?: Version } {
    const stack = this.catalog.stackFrom(layerId);
    const [image, group] = ['system', 'group'].map((kind) => this.at(stack.find((layer) => layer.kind === kind)?.id));
    return { image, group };
  }

  /** Adds the next version, with the boot settings of `like`. */
  add(imageOrGroup: ImageOrGroup, layerId: string, note = '', like?: Version): Version {
    const number = (this.withDeleted(imageOrGroup).at(-1)?.number ?? 0) + 1;
    this.catalog.run(
      `INSERT INTO versions VALUES (@kind, @name, @number, @layerId, NULL, @note, @now,
        (SELECT boot FROM versions WHERE layer_id = @like), (SELECT boot_layer_id FROM versions WHERE layer_id = @like))`,
      {
        kind: imageOrGroup.kind,
        name: imageOrGroup.name,
        number,
        layerId,
        note,
        now: new Date().toISOString(),
        like: like?.layerId ?? null,
      },
    );
    return this.get(imageOrGroup, number);
  }

  /** Makes a version current, by default the newest, and ends any trial of it. */
  promote(imageOrGroup: ImageOrGroup, number?: number): Version {
    return this.catalog.atomically(() => {
      const version = this.get(imageOrGroup, number ?? this.of(imageOrGroup).at(-1)?.number);
      if (this.isCurrent(version))
        throw new GlassdiskError(`Nothing to do: ${describeVersion(version)} is current already.`);
      this.catalog.run(
        'UPDATE versions SET replaced = ? WHERE layer_id = ?',
        this.get(imageOrGroup).number,
        version.layerId,
      );
      return this.makeCurrent(version);
    });
  }

  /** The version that a rollback returns to: the last one to have been current that has not been deleted. */
  fallback(imageOrGroup: ImageOrGroup): Version | undefined {
    const rows = new Map(this.withDeleted(imageOrGroup).map((version) => [version.number, version]));
    let version: Version | undefined = this.get(imageOrGroup);
    do {
      // Promotions back and forth can make a cycle, so each version is visited only once.
      rows.delete(version.number);
      version = rows.get(version.replaced ?? 0);
    } while (version?.layerId === null);
    return version;
  }

  rollBack(imageOrGroup: ImageOrGroup): Version {
    this.catalog.checkIsOrigin();
    return this.catalog.atomically(() => {
      const version = this.fallback(imageOrGroup);
      if (version) return this.makeCurrent(version);
      throw new GlassdiskError(`The ${imageOrGroup.kind} ${imageOrGroup.name} has no earlier version to go back to.`);
    });
  }

  /** Starts a trial: these users get that version instead of the current one. Without a number, their trial ends. */
  tryOn(imageOrGroup: ImageOrGroup, number: number | undefined, names: readonly string[]): void {
    const { catalog } = this;
    catalog.atomically(() => {
      const version = this.get(imageOrGroup, number);
      for (const name of names) {
        const own = imageOrGroupOf(catalog.user(name));
        if (own?.kind !== imageOrGroup.kind || own.name !== imageOrGroup.name) {
          const base = own ? `on ${own.kind} ${own.name}` : 'on no image';
          throw new GlassdiskError(`The disk ${name} is ${base}, and cannot try ${describeVersion(version)}.`);
        }
        setTrial(catalog, name, this.isCurrent(version) ? null : version.layerId);
      }
    });
  }

  triedBy({ layerId }: Version): string[] {
    return this.catalog.values('SELECT user_name FROM trials WHERE layer_id = ? ORDER BY 1', layerId);
  }

  /** The layer that the user will be on after its next reset. A draft stays on the one on which it began. */
  targetOf(user: UserRecord): string | null {
    const { catalog } = this;
    const imageOrGroup = imageOrGroupOf(user);
    if (!imageOrGroup || catalog.row('SELECT 1 FROM drafts WHERE user_name = ?', user.name))
      return catalog.layer(user.layerId).parentId;
    return trialOf(catalog, user.name) ?? catalog[imageOrGroup.kind](imageOrGroup.name).layerId;
  }

  /**
   * Deletes a version. Its row stays, so that its number is never reused. Its layers become garbage unless another layer
   * lies on them.
   */
  retire({ layerId }: Version): void {
    this.catalog.run('UPDATE versions SET layer_id = NULL, boot_layer_id = NULL WHERE layer_id = ?', layerId);
  }

  /** Deletes an image or a group, with all of its versions. */
  removeAll({ kind, name }: ImageOrGroup): void {
    this.catalog.run('DELETE FROM versions WHERE kind = ? AND name = ?', kind, name);
    this.catalog.run(`DELETE FROM ${kind}s WHERE name = ?`, name);
    if (kind === 'image') forgetUpdates(this.catalog, name);
  }

  private makeCurrent(version: Version): Version {
    const { kind, name, layerId } = version;
    this.catalog.checkIsOrigin();
    this.catalog.run(`UPDATE ${kind}s SET layer_id = ? WHERE name = ?`, layerId, name);
    endTrialsOf(this.catalog, layerId);
    yieldRolloutTo(this.catalog, version);
    return version;
  }

  private withDeleted({ kind, name }: ImageOrGroup): Version[] {
    return this.catalog.rows(`${VERSIONS} WHERE kind = ? AND name = ? ORDER BY number`, kind, name);
  }
}

/** A version's boot settings as JSON, and the layer with the kernel and initrd that were given for it. */
interface BootRow {
  readonly boot: string | null;
  readonly bootLayerId: string | null;
}

export function bootRowOf(catalog: Catalog, { layerId }: Version): BootRow {
  return catalog.row('SELECT boot, boot_layer_id AS bootLayerId FROM versions WHERE layer_id = ?', layerId) as BootRow;
}

export function saveBootRow(catalog: Catalog, { layerId }: Version, { boot, bootLayerId }: BootRow): void {
  catalog.run('UPDATE versions SET boot = ?, boot_layer_id = ? WHERE layer_id = ?', boot, bootLayerId, layerId);
}
