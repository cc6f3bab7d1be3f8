import { once } from 'node:events';
import { type AddressInfo, createServer } from 'node:net';
import { expect, onTestFinished, test } from 'vitest';
import { aborted, bufferOf, clientOf, listen, wire } from './fixtures.js';

/** A client of a server that does what `serve` says with each connection. */
async function against(serve, options = {}) {
  const server = createServer((socket) => serve(socket.on('error', () => {}).resume())).listen(0, '127.0.0.1');
  await once(server, 'listening');
  onTestFinished(() => void server.close());
  return clientOf({ port: (server.address() as AddressInfo).port, ...options });
}

const answering = (text) => (socket) => socket.once('data', () => socket.end(text, 'latin1')).write('Hi\r\n');

test('a request is one line, sent only after the banner', async () => {
  const seen: string[] = [];
  const client = await against((socket) => {
    socket.on('data', (chunk) => {
      seen.push(chunk.toString('latin1'));
      socket.write(`\r\n-7   ${wire(['b'])}\n`, 'latin1');
    });
    setTimeout(() => socket.write(`${seen.push('banner')}\r\n`), 30);
  });
  const { status, response } = await client.send('Code', bufferOf(['a']));
  expect([status, response.field(0), seen]).toEqual([-7, 'b', ['banner', `Code ${wire(['a'])}\r\n`]]);
});

test('requests made at once run one at a time, and each gets its own response', async () => {
  const client = (await listen()).client();
  const numbers = Array.from({ length: 50 }, (_, n) => String(n).repeat(n * 200 + 1));
  const replies = await Promise.all(numbers.map((n) => client.send('ECHO', bufferOf([n]))));
  expect(replies.map(({ response }) => response.field(0))).toEqual(numbers);
});

test('datagrams of any bytes go both ways while a request runs', async () => {
  const { client: connect, waiter } = await listen();
  const client = connect();
  const data = Buffer.from(Array.from({ length: 256 }, (_, byte) => byte));
  const got: unknown[] = [];
  const onDatagram = async (datagram) => {
    got.push(datagram);
    (await waiter()).finish();
  };
  expect(() => client.sendDatagram('EARLY')).toThrow(/No request is under way/);
  const reply = client.send('WAIT', undefined, { onDatagram });
  client.sendDatagram('ALL', data);
  expect([(await reply).status, got]).toEqual([200, [{ type: 'ALL', data }]]);
});

test('an abort reaches the server object, and the next request connects again', async () => {
  const { client: connect, waiter } = await listen();
  const client = connect();
  const controller = new AbortController();
  const { signal } = controller;
  const outcomes = Promise.allSettled(['WAIT', 'ECHO'].map((code) => client.send(code, undefined, { signal })));
  const object = await waiter();
  controller.abort();
  expect(await outcomes).toMatchObject([
    { reason: { code: 'aborted', delivery: 'unknown' } },
    { reason: { code: 'aborted', delivery: 'not-sent' } },
  ]);
  await aborted(object.signal);
  expect((await client.send('ECHO')).status).toBe(200);
});

test('after a 406 it connects again, and after close it refuses', async () => {
  const client = (await listen({ maxRequestBytes: 100 })).client();
  expect((await client.send('ECHO', bufferOf(['x'.repeat(3_000_000)]))).status).toBe(406);
  expect((await client.send('ECHO')).status).toBe(200);
  await client.close();
  await expect(client.send('ECHO')).rejects.toMatchObject({ code: 'closed', delivery: 'not-sent' });
});

test('a response cut at any byte fails the request as unknown, and it is not retried', async () => {
  const reply = `^D \x7fx\r\n200 ${wire(['a'])}\r\n`;
  let connections = 0;
  const client = await against((socket) => answering(reply.slice(0, connections++))(socket));
  for (const _ of reply) await expect(client.send('A')).rejects.toMatchObject({ code: 'network', delivery: 'unknown' });
  expect([(await client.send('A')).status, connections]).toEqual([200, reply.length + 1]);
});

test.each([
  ['closes before its banner', (socket) => socket.end('Wel'), {}, 'network', 'not-sent'],
  ['sends no banner', () => {}, { connectTimeoutMs: 20 }, 'timeout', 'not-sent'],
  ['never replies', (socket) => socket.write('Hi\r\n'), { timeoutMs: 20 }, 'timeout', 'unknown'],
  ['speaks another protocol', answering('HTTP/1.1 400 Bad\r\n'), {}, 'bad-response', 'unknown'],
  ['damages its buffer', answering('200 abc\r\n'), {}, 'bad-response', 'unknown'],
  ['damages a datagram', answering('^ x\r\n'), {}, 'bad-response', 'unknown'],
  ['says too much', answering('2'.repeat(200)), { maxReplyBytes: 100 }, 'too-large', 'unknown'],
])('a server that %s is named', async (_, serve, options, code, delivery) => {
  await expect((await against(serve, options)).send('A')).rejects.toMatchObject({ code, delivery });
});
