import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { GlassdiskError } from '../../base/errors.js';
import { type HostAndPort, parseHostAndPort } from '../../transport/address.js';

export interface ClusterAddress {
  readonly seeds: readonly HostAndPort[];
  readonly username?: string;
  readonly password?: string;
  readonly tls?: { readonly ca?: Buffer; readonly cert?: Buffer; readonly key?: Buffer };
}

/** `redis://[USER:PASSWORD@]HOST[:PORT][,HOST[:PORT]…]`, or `rediss://` for TLS. No message repeats it: it may hold a password. */
export function parseClusterUrl(url: string, certificates?: string, password?: string): ClusterAddress {
  const [, secure, user, given, hosts] =
    /^(?:redis|valkey)(s?):\/\/(?:([^:@]*)(?::(.*))?@)?([^@/?#]+)(?:\/0?)?$/.exec(url) ?? [];
  if (certificates !== undefined && secure === '')
    throw new GlassdiskError('Certificates for the cache cluster need a rediss:// address.');
  try {
    return {
      seeds: hosts.split(',').map((host) => parseHostAndPort(/:\d+$/.test(host) ? host : `${host}:6379`)),
      username: user ? decodeURIComponent(user) : undefined,
      password: given === undefined ? password : decodeURIComponent(given),
      tls: secure ? readCertificates(certificates) : undefined,
    };
  } catch (error) {
    if (error instanceof GlassdiskError && error.code === 'EIO') throw error;
    throw new GlassdiskError(
      'Write the cache cluster as redis://[USER:PASSWORD@]HOST:PORT[,HOST:PORT...], or rediss:// for TLS.',
    );
  }
}

function readCertificates(folder: string | undefined): ClusterAddress['tls'] {
  if (folder === undefined) return {};
  const [ca, cert, key] = ['ca-cert.pem', 'client-cert.pem', 'client-key.pem'].map((name) => {
    try {
      return existsSync(join(folder, name)) ? readFileSync(join(folder, name)) : undefined;
    } catch {
      throw new GlassdiskError(`Cannot read ${join(folder, name)}.`, 'EIO');
    }
  });
  if ((!ca && !cert) || !cert !== !key)
    throw new GlassdiskError(
      `${folder} must hold ca-cert.pem, or client-cert.pem with client-key.pem, or all three.`,
      'EIO',
    );
  return { ca, cert, key };
}
