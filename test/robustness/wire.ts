import { once } from 'node:events';
import { createServer } from 'node:net';
import { createSecureContext, TLSSocket } from 'node:tls';
import { onTestFinished } from 'vitest';

const BODY = '{"id":"note-1"}';
const HEAD = `HTTP/1.1 200 OK\r\ncontent-length: ${BODY.length}\r\n\r\n`;

/** The stages of one exchange on a route, in order. A route lists its layers, outermost first. */
export const stagesOf = (route) => [
  'accepted',
  ...route.flatMap((layer, index) => (layer === 'tls' ? [`hello ${index}`] : ['tunnel asked', 'tunnel half granted'])),
  ...['request head', 'request body', 'request', 'reply head', 'reply body'],
];

function take(socket, isEnough) {
  return new Promise((resolve) => {
    const onData = (chunk) => {
      if (!isEnough(chunk)) return;
      socket.pause().off('data', onData);
      resolve(chunk);
    };
    socket.on('data', onData).resume();
  });
}

const write = (socket, text) => new Promise((resolve) => socket.write(text, resolve));

/** Plays one connection, and stops at each stage. As a proxy, it is the far end of its own tunnel too. */
async function* converse(raw, route, secureContext) {
  let socket = raw;
  yield ['accepted', socket];
  for (const [index, layer] of route.entries()) {
    if (layer === 'tls') {
      await once(socket, 'readable');
      yield [`hello ${index}`, socket];
      socket = new TLSSocket(socket, { isServer: true, secureContext }).on('error', () => {});
      continue;
    }
    await take(socket, () => true);
    yield ['tunnel asked', socket];
    await write(socket, 'HTTP/1.1 200');
    yield ['tunnel half granted', socket];
    await write(socket, ' OK\r\n\r\n');
  }
  const first = await take(socket, () => true);
  const length = Number(/content-length: (\d+)/.exec(first.toString('latin1', 0, 1000))?.[1] ?? 0);
  let missing = length - (first.length - first.indexOf('\r\n\r\n') - 4);
  yield ['request head', socket];
  for (const [stage, left] of [
    ['request body', 1000],
    ['request', 0],
  ]) {
    const isEnough = (chunk) => {
      missing -= chunk.length;
      return missing <= left;
    };
    if (missing > left) await take(socket, isEnough);
    yield [stage, socket];
  }
  await write(socket, HEAD.slice(0, 20));
  yield ['reply head', socket];
  await write(socket, HEAD.slice(20) + BODY.slice(0, 5));
  yield ['reply body', socket];
  await write(socket, BODY.slice(5));
}

/** A server on loopback. `plan({ route, stage, act })` sets where its next connection stops, and what is done there. */
export async function wireServer(pem) {
  const secureContext = createSecureContext(pem);
  const sockets = new Set();
  const plans = [];
  const server = createServer({ noDelay: true }, async (raw) => {
    sockets.add(raw.on('error', () => {}));
    const { route, stage, act } = plans.shift();
    try {
      for await (const [reached, socket] of converse(raw, route, secureContext)) {
        if (reached === stage) return act({ socket, raw });
      }
    } catch {
      raw.destroy();
    }
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => {
    for (const socket of sockets) socket.destroy();
    server.close();
  });
  return { port: server.address().port, plan: (plan) => plans.push(plan) };
}
