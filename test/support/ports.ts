import { randomInt } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:net';

const FIRST = 10_000;
const COUNT = 22_000;
let next = randomInt(COUNT);

/**
 * A free port on loopback, for settings in which 0 does not mean "any". It is below the range that the system assigns,
 * so no outgoing connection takes it before the server does, and consecutive calls return different ports.
 */
export async function freePort(): Promise<number> {
  const port = FIRST + (next++ % COUNT);
  const server = createServer().listen(port, '127.0.0.1');
  try {
    await once(server, 'listening');
  } catch (error) {
    if (error.code === 'EADDRINUSE') return freePort();
    throw error;
  }
  await once(server.close(), 'close');
  return port;
}

export const freePorts = (count: number) => Promise.all(Array.from({ length: count }, freePort));
