// The routes for kernels and initrds.
import { PassThrough } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import type { FastifyInstance } from 'fastify';
import { bootFilesOf, bytesOf } from '../../netboot/boot-files.js';
import { RECONNECT_INITRD_PATH } from '../../netboot/ipxe.js';
import type { SizedStream } from '../../netboot/secure-boot/tftp.js';
import { signInAt } from '../../store/catalog/sign-ins.js';
import { imageOrGroupOf } from '../../store/catalog/versions.js';
import type { Store } from '../../store/store.js';
import type { BootContext } from './boot-context.js';
import type { Caller } from './callers.js';

export function addFileRoutes(app: FastifyInstance, context: BootContext): void {
  app.get(RECONNECT_INITRD_PATH, (_request, reply) =>
    reply.type('application/octet-stream').send(context.secondInitrd),
  );
  for (const name of ['kernel', 'initrd'] as const)
    app.get<{ Params: { mac: string; layerId: string } }>(`/machines/:mac/:layerId/${name}`, async (request, reply) => {
      const file = await openBootFile(context, await context.identify(request), request.params.layerId, name);
      if (!file) return reply.code(404).send({ error: 'This machine has no such version.' });
      return reply.type('application/octet-stream').header('content-length', file.sizeBytes).send(file.body);
    });
}

/** Undefined if the machine has no such version. */
export async function openBootFile(
  { store, server }: BootContext,
  caller: Caller,
  layerId: string,
  name: 'kernel' | 'initrd',
): Promise<SizedStream | undefined> {
  if (!(await store.catalog.read(() => mayHave(store, caller, layerId)))) return undefined;
  const files = await bootFilesOf(store, layerId, server.exports.withStack);
  const body = new PassThrough();
  server.exports
    .withStack(files.layerId, (layers) => pipeline(bytesOf(files[name], layers), body))
    .catch((error) => body.destroy(error));
  return { sizeBytes: files[name].sizeBytes, body };
}

function mayHave({ catalog, versions }: Store, { own, draft }: Caller, layerId: string): boolean {
  const chosen = signInAt(catalog, own.name)?.system;
  const user = catalog.user(draft?.name ?? chosen ?? own.name);
  const [imageOrGroup, version] = [imageOrGroupOf(user), versions.at(layerId)];
  const isOwn = version?.kind === imageOrGroup?.kind && version?.name === imageOrGroup?.name;
  return version !== undefined && (isOwn || catalog.layer(user.layerId).parentId === layerId);
}
