import { randomBytes } from 'node:crypto';
import { GlassdiskError } from '../../../base/errors.js';
import { checkName, isValidName, quote } from '../../../base/names.js';
import { sha256Of } from '../../../base/sha256.js';
import type { Catalog } from '../catalog.js';

/** A user's name that an edge has reserved is free again after this long, unless the edge reports that user. */
const CLAIM_MS = 600_000;

export interface EdgeRecord {
  readonly number: number;
  readonly name: string;
  readonly storeId: string | null;
}

/** What an edge reports that it has. */
export interface Holdings {
  /** The shared layers that the edge has. `used` lists those that its own disks lie on. */
  readonly layers: readonly string[];
  readonly used: readonly string[];
  /** Its users, apart from those in `moving`. */
  readonly users: readonly string[];
  readonly moving: readonly string[];
}

const EDGES = 'SELECT number, name, store_id AS storeId FROM edges';

/** An origin's record of its edges: their tokens, their users, and the layers that it must keep for them. */
export class EdgeRegistry {
  constructor(private readonly catalog: Catalog) {}

  all(): EdgeRecord[] {
    return this.catalog.rows(`${EDGES} ORDER BY name`);
  }

  get(name: string): EdgeRecord {
    const edge = this.all().find((each) => each.name === name);
    if (!edge) throw new GlassdiskError(`There is no edge named ${quote(name)}.`);
    return edge;
  }

  withToken(token: string): EdgeRecord | undefined {
    return this.catalog.row(`${EDGES} WHERE token_digest = ?`, sha256Of(token));
  }

  /**
   * Adds an edge and returns its token, of which only a digest is stored. With `renew`, an existing edge gets a new
   * token.
   */
  add(name: string, renew = false): string {
    const { catalog } = this;
    const token = randomBytes(24).toString('hex');
    catalog.checkIsOrigin();
    checkName('edge', name);
    if (name === 'origin') throw new GlassdiskError('An edge cannot be named origin.');
    catalog.atomically(() => {
      if (renew)
        catalog.run('UPDATE edges SET token_digest = ? WHERE number = ?', sha256Of(token), this.get(name).number);
      else if (this.all().some((edge) => edge.name === name))
        throw new GlassdiskError(`The edge ${name} already exists.`);
      else catalog.run('INSERT INTO edges VALUES (NULL, ?, ?, NULL)', name, sha256Of(token));
    });
    return token;
  }

  remove(name: string): void {
    this.catalog.run('DELETE FROM edges WHERE name = ?', name);
  }

  usersOf(edge: string): string[] {
    return this.catalog.values('SELECT user_name FROM homes WHERE edge = ? ORDER BY 1', edge);
  }

  /**
   * Ties an edge's token to the first store that uses it. Two stores with one token would undo each other's reports.
   */
  bind({ name, storeId }: EdgeRecord, reported: string): void {
    if (storeId === null) this.catalog.run('UPDATE edges SET store_id = ? WHERE name = ?', reported, name);
    else if (storeId !== reported)
      throw new GlassdiskError(
        `The token of edge ${name} belongs to another store. Each edge needs its own, from: glassdisk edge add NAME`,
      );
  }

  /** Reserves a user's name for an edge. */
  claim(edge: string, user: string): void {
    const { catalog } = this;
    checkName('disk', user);
    catalog.atomically(() => {
      if (catalog.has('user', user)) throw new GlassdiskError(`The disk ${user} already exists, on the origin.`);
      if (catalog.homeOf(user) !== edge) catalog.checkNewName('user', user);
      this.setHome(edge, user);
    });
  }

  /** Records that a user lives on an edge. Like a claim, this lapses unless the edge reports the user. */
  setHome(edge: string, user: string): void {
    this.catalog.run('INSERT OR REPLACE INTO homes VALUES (?, ?, ?)', user, edge, Date.now());
  }

  dropHome(user: string): void {
    this.catalog.run('DELETE FROM homes WHERE user_name = ?', user);
  }

  /** The shared layers that disks on the edges lie on. */
  usedLayers(): { edge: string; layerId: string }[] {
    return this.catalog.rows('SELECT edge, layer_id AS layerId FROM edge_layers WHERE used');
  }

  /**
   * Updates the edge's users and layers from its report, and returns the users whose names are taken elsewhere. Nothing
   * is removed unless the report `isCurrent`, which means that the edge made it after applying the last publication. An
   * unchanged report writes nothing.
   */
  applyReport(edge: string, report: Holdings, isCurrent: boolean): string[] {
    const { catalog } = this;
    const [users, moving, known, used] = [report.users, report.moving, report.layers, report.used].map(
      (list) => new Set(list),
    );
    const homes = catalog.rows<{
      user: string;
      claimedMs: number | null;
    }>('SELECT user_name AS user, claimed_ms AS claimedMs FROM homes WHERE edge = ?', edge);
    for (const { user, claimedMs } of homes) {
      if (users.delete(user)) {
        if (claimedMs !== null) catalog.run('UPDATE homes SET claimed_ms = NULL WHERE user_name = ?', user);
      } else if (isCurrent && !moving.has(user) && (claimedMs === null || Date.now() - claimedMs > CLAIM_MS)) {
        this.dropHome(user);
      }
    }
    const clashes = [...users].filter((user) => !isValidName(user) || catalog.isTaken(user));
    for (const user of users)
      if (isCurrent && !clashes.includes(user)) catalog.run('INSERT INTO homes VALUES (?, ?, NULL)', user, edge);

    this.keep(
      edge,
      report.layers.filter((id) => catalog.hasLayer(id)),
    );
    const kept = catalog.rows<{
      id: string;
      used: number;
    }>('SELECT layer_id AS id, used FROM edge_layers WHERE edge = ?', edge);
    for (const row of kept) {
      const isUsed = Number(used.has(row.id) || (!isCurrent && row.used === 1));
      if (isCurrent && !known.has(row.id))
        catalog.run('DELETE FROM edge_layers WHERE edge = ? AND layer_id = ?', edge, row.id);
      else if (isUsed !== row.used)
        catalog.run('UPDATE edge_layers SET used = ? WHERE edge = ? AND layer_id = ?', isUsed, edge, row.id);
    }
    return clashes;
  }

  /** Keeps these layers from being collected, until the edge reports that it no longer has them. */
  keep(edge: string, layerIds: readonly string[]): void {
    for (const id of layerIds) this.catalog.run('INSERT OR IGNORE INTO edge_layers VALUES (?, ?, 0)', edge, id);
  }
}
