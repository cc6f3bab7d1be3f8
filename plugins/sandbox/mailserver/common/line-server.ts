import { createServer, type Server } from 'node:net';
import type { SecureContext } from 'node:tls';
import type { Host, Security } from './host.js';
import { LineSocket } from './line-socket.js';

export interface Connection {
  readonly host: Host;
  readonly socket: LineSocket;
  readonly security: Security;
  readonly secureContext: SecureContext;
}

/** On a STARTTLS port nobody logs in before the handshake. */
export const awaitsTls = ({ security, socket }: Connection): boolean => security === 'starttls' && !socket.secure;

/** A server that runs `session` for each client and hangs up when it ends, however it ends. */
export function createLineServer(
  host: Host,
  security: Security,
  secureContext: SecureContext,
  session: (connection: Connection) => Promise<void>,
): Server {
  return createServer({ noDelay: true }, (plain) => {
    const socket = new LineSocket(plain);
    if (security === 'tls') socket.startTls(secureContext);
    const hangUp = (): void => socket.end();
    session({ host, socket, security, secureContext }).then(hangUp, hangUp);
  });
}
