// Sends a user from one server to another as one stream, with its snapshots, machines and boot tokens. Both servers
// must have the shared layers under it.

import { GlassdiskError } from '../../base/errors.js';
import { checkName } from '../../base/names.js';
import { endedTokensOf, restoreBoots } from '../../store/catalog/boots.js';
import type { Catalog } from '../../store/catalog/catalog.js';
import { type MoveRecord, movesIn } from '../../store/catalog/cluster/moves.js';
import { cardsOf, parseMac, setMachine, userOfMachine } from '../../store/catalog/machines.js';
import { setTrial, trialOf } from '../../store/catalog/rollouts/trials.js';
import { roomOf, setRoom } from '../../store/catalog/rooms.js';
import { addSnapshot, snapshotsIn } from '../../store/catalog/snapshots.js';
import { type ArchiveHeader, ByteReader, decodeArchive, encodeArchive } from '../../store/formats/archive.js';
import { endBootIfWritesLost } from '../../store/lost-writes.js';
import type { Store } from '../../store/store.js';
import { addUsers, type LayerBase, newSeal, userLayer } from '../../store/user-layers.js';
import { changesTo } from '../../vdisk/chain/changes.js';
import { extentsOfLayers, writeExtents } from '../../vdisk/extent-stream.js';
import type { LayerRecord } from '../../vdisk/layer.js';

/**
 * Sent as `belongings` in the header of the first archive, which holds the disk. One more archive follows for each
 * snapshot.
 */
interface UserMetadata {
  readonly volatile: boolean;
  readonly token: string | null;
  readonly endedTokens: readonly string[];
  readonly trial: string | null;
  readonly macs: readonly string[];
  /** Releases before catalog format 6 do not send it. */
  readonly room?: string | null;
  /** Releases before catalog format 8 do not send it. */
  readonly diskId?: string;
  readonly snapshots: readonly { readonly name: string; readonly createdAt: string }[];
}

export async function* packUser(store: Store, name: string): AsyncGenerator<Buffer> {
  await endBootIfWritesLost(store, name);
  for (const [record, header] of await store.catalog.read(() => archivesOf(store.catalog, name))) {
    const layer = await store.openToRead(record);
    try {
      yield* encodeArchive(header, extentsOfLayers([layer], false));
    } finally {
      await layer.close();
    }
  }
}

function archivesOf(catalog: Catalog, name: string): [LayerRecord, ArchiveHeader][] {
  const { image, group, quotaBytes, access, volatile, token, layerId } = catalog.user(name);
  const snapshots = snapshotsIn(catalog, name);
  const belongings: UserMetadata = {
    volatile,
    token,
    endedTokens: endedTokensOf(catalog, name),
    trial: trialOf(catalog, name),
    macs: cardsOf(catalog, name),
    room: roomOf(catalog, name),
    diskId: catalog.diskId(name),
    snapshots: snapshots.map((snapshot) => ({ name: snapshot.name, createdAt: snapshot.createdAt })),
  };
  return [layerId, ...snapshots.map((snapshot) => snapshot.layerId)].map((id) => {
    const record = catalog.layer(id);
    const base = record.parentId === null ? null : { layerId: record.parentId, fingerprint: null };
    const { sizeBytes } = record;
    return [record, { sizeBytes, image, group, quotaBytes, access, base, ...(id === layerId && { belongings }) }];
  });
}

/** Writes an arriving user durably to this store. Its disk stays closed until the move ends. */
export async function unpackUser(store: Store, move: MoveRecord, bytes: AsyncIterable<Buffer>): Promise<void> {
  const { catalog } = store;
  const name = move.user;
  const reader = new ByteReader(bytes, `The disk ${name}`);
  const checkUnderWay = (): void => {
    if (!movesIn(catalog).some(({ id }) => id === move.id)) throw new GlassdiskError('The move was called off.');
  };
  const layerBaseOf = ({ base, sizeBytes }: ArchiveHeader): Promise<LayerBase> =>
    catalog.read(() => {
      if (base && (!catalog.hasLayer(base.layerId) || catalog.layer(base.layerId).kind === 'user'))
        throw new GlassdiskError(`The version under ${name} is not known here.`);
      return { parentId: base?.layerId ?? null, sizeBytes };
    });
  const { header, extents } = await decodeArchive(reader);
  const { image, group, quotaBytes, access } = header;
  const { volatile, token, endedTokens, trial, macs, room, diskId, snapshots } = (
    header as typeof header & { belongings: UserMetadata }
  ).belongings;
  const checkCardsAreFree = (): void => {
    for (const mac of macs.map(parseMac)) {
      const other = userOfMachine(catalog, mac);
      if (other !== undefined && other !== name)
        throw new GlassdiskError(
          `The card ${mac} of ${name} boots ${other} on the server that it would move to. On one of the two, run: glassdisk machine remove ${mac}`,
        );
    }
  };
  await catalog.read(checkCardsAreFree);
  await addUsers(store, [{ name, image, group, ...(await layerBaseOf(header)), volatile, quotaBytes, access }], {
    contents: extents,
    // So that its first snapshot can share its blocks.
    seal: snapshots.length > 0 ? newSeal() : undefined,
    arriving: true,
    alsoPublish() {
      checkUnderWay();
      checkCardsAreFree();
      catalog.resumeDiskId(name, diskId);
      restoreBoots(catalog, name, { endedTokens, token });
      for (const mac of macs) setMachine(catalog, { mac: parseMac(mac), user: name });
      setRoom(catalog, name, room ?? null);
      if (store.versions.at(trial)) setTrial(catalog, name, trial);
    },
  });
  let previous = await catalog.read(() => catalog.layerOf(name));
  for (const snapshot of snapshots) {
    checkName('snapshot', snapshot.name);
    const next = await decodeArchive(reader);
    const { parentId, sizeBytes } = await layerBaseOf(next.header);
    const fits = previous.parentId === parentId && previous.sizeBytes <= sizeBytes;
    const base = fits ? await store.openUserLayer(previous) : undefined;
    const layer = { ...userLayer(name, parentId, sizeBytes), deltaOf: base?.record.id, seal: newSeal() };
    const publish = (layerId: string): void => {
      checkUnderWay();
      addSnapshot(catalog, { ...snapshot, user: name, layerId });
      previous = catalog.layer(layerId);
    };
    const contents = base ? changesTo(base, next.extents) : next.extents;
    await store
      .addLayer({ ...layer, snapshot: snapshot.name }, publish, (writer) => writeExtents(writer, contents))
      .finally(() => base?.close());
  }
}
