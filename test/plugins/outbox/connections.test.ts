import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import { createPosthorn, definePlugin, memoryStore } from 'posthorn';
import { expect, onTestFinished, test } from 'vitest';
import { createAuthority } from '../../support/certificates.js';

// In a thread of its own, so that it answers while the client's is blocked. It names the client's port.
const SERVER = `
  const { parentPort, workerData } = require('node:worker_threads');
  const server = require('node:https').createServer(workerData, (request, response) => {
    request.resume().on('end', () => response.end(String(request.socket.remotePort)));
  });
  server.listen(0, '127.0.0.1', () => parentPort.postMessage(server.address().port));`;

// The outbox sends right after a commit, and Node then reports a TLS write as done only after it has read the reply.
test('a connection is kept when the reply overtakes the report of our write', async () => {
  const authority = await createAuthority();
  const { cert, key } = await authority.issue();
  const server = new Worker(SERVER, { eval: true, workerData: { cert, key } });
  onTestFinished(async () => void (await server.terminate()));
  const [port] = await once(server, 'message');
  const client = definePlugin({ id: 'client', apiVersion: 1, setup: ({ http }) => http });
  await using horn = createPosthorn({ plugins: [client], store: memoryStore(), http: { ca: authority.cert } });
  const ports = new Set<unknown>();
  for (let round = 0; round < 5; round++) {
    await new Promise(setImmediate);
    const replying = horn.client.request({ method: 'POST', url: `https://127.0.0.1:${port}/`, body: 'hi' });
    await new Promise((resolve) => process.nextTick(resolve));
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 40);
    ports.add((await replying).json());
  }
  expect(ports.size).toBe(1);
});
