import { GlassdiskError } from '../../base/errors.js';
import type { Exports } from '../../transport/block-device.js';
import type { Protocol } from '../../transport/server.js';
import { Connection } from './connection.js';
import { Handshake } from './handshake.js';
import { TlsAcceptor, type TlsSettings } from './tls.js';

/** NBD, for a listener of a `BlockServer`. */
export function nbdProtocol(tlsSettings?: TlsSettings): Protocol {
  const tls = tlsSettings && new TlsAcceptor(tlsSettings);
  return async (arrival) => {
    const { socket, address, refusal, limits, context } = arrival;
    const exports = refusal === undefined ? arrival.exports : refuseAll(refusal);
    const settings = { ...arrival, exports, tls, maxOptionBytes: limits.maxOptionBytes, log: context.log };
    const negotiated = await new Handshake(socket, { address }, settings).run();
    if (negotiated && !socket.destroyed) arrival.admit(new Connection(negotiated, context));
    else negotiated?.attachment.detach();
  };
}

function refuseAll(reason: string): Exports {
  const refuse = (): never => {
    throw new GlassdiskError(reason, 'EPERM');
  };
  return { list: refuse, describe: refuse, attach: refuse };
}
