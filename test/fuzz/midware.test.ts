import { Duplex } from 'node:stream';
import { setImmediate as turn } from 'node:timers/promises';
import fc from 'fast-check';
import { MidwareServer, RequestBroker } from 'posthorn/broker';
import { expect, test } from 'vitest';
import { bufferOf, Echo } from '../core/broker/fixtures.js';

const runs = { numRuns: Number(process.env.FUZZ_RUNS ?? 300), seed: Number(process.env.FUZZ_SEED ?? 1) };
const broker = new RequestBroker().register('ECHO', Echo);
const sizes = fc.array(fc.integer({ min: 1, max: 40 }), { minLength: 1 });

/** The lines that a server writes after its banner, when `input` arrives in pieces of these sizes. */
async function repliesTo(input, pieces, options = {}) {
  let output = '';
  const write = (chunk, _, done) => {
    output += chunk.toString('latin1');
    done();
  };
  const socket = new Duplex({ read() {}, write });
  new MidwareServer(broker, options).accept(socket);
  await turn();
  for (let at = 0, piece = 0; at < input.length; piece++) {
    const size = pieces[piece % pieces.length];
    socket.push(input.slice(at, at + size), 'latin1');
    at += size;
  }
  await turn();
  socket.destroy();
  return output.split('\r\n').slice(1, -1);
}

test('requests are answered the same however they are cut, up to the first that is too long', async () => {
  const request = fc.record({
    fields: fc.array(fc.oneof(fc.string({ unit: 'binary' }), fc.uint8Array()), { maxLength: 4 }),
    end: fc.constantFrom('\r\n', '\n', '\r\n\r\n', '\n^D \x7fx\n'),
  });
  await fc.assert(
    fc.asyncProperty(fc.array(request), sizes, fc.integer({ min: 10, max: 120 }), async (requests, pieces, limit) => {
      const buffers = requests.map(({ fields }) => bufferOf(fields).toBytes().toString('latin1'));
      const input = requests.map(({ end }, at) => `ECHO ${buffers[at]}${end}`).join('');
      const tooLong = buffers.findIndex((buffer) => `ECHO ${buffer}`.length > limit);
      const echoes = buffers.map((buffer) => `200 ${buffer}`);
      expect(await repliesTo(input, pieces, { maxRequestBytes: limit })).toEqual(
        tooLong < 0 ? echoes : [...echoes.slice(0, tooLong), expect.stringMatching(/^406 /)],
      );
    }),
    runs,
  );
});

test('any bytes get one well-formed reply for each line that is neither blank nor a datagram', async () => {
  const piece = fc.constantFrom('ECHO', 'ECHO \x7f\x12\x14', '\x14\x14\r\n', ...' ^\r\n\0\x7f\x12\x14\xffTa');
  const noise = fc.uint8Array().map((bytes) => Buffer.from(bytes).toString('latin1'));
  await fc.assert(
    fc.asyncProperty(
      fc.array(fc.oneof(piece, piece, noise), { maxLength: 60, size: 'max' }),
      sizes,
      async (parts, pieces) => {
        const input = parts.join('');
        const lines = input.split('\n').slice(0, -1);
        const replies = await repliesTo(input, pieces);
        expect(replies).toHaveLength(lines.filter((line) => !/^(\^|[ \t\r]*$)/.test(line)).length);
        for (const reply of replies)
          expect(reply.slice(0, 7)).toBeOneOf([200, 400, 401].map((n) => `${n} \x7f\x12\x14`));
        expect(replies.filter((reply) => reply.includes('\n') || !reply.endsWith('\x14\x14'))).toEqual([]);
      },
    ),
    runs,
  );
});
