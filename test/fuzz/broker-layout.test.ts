import fc from 'fast-check';
import { expect, test } from 'vitest';
import { exposed } from '../core/broker/exposed.js';
import { bufferOf, clientOf } from '../core/broker/fixtures.js';

const runs = { numRuns: Number(process.env.FUZZ_RUNS ?? 300), seed: Number(process.env.FUZZ_SEED ?? 1) };
const unlimited = { limits: { requestsPerMinute: 1e9 } };

test('any value crosses the wire unchanged, both ways', async () => {
  const { mirror } = (await (await exposed(unlimited)).connect()).shop('store');
  const name = fc.oneof(fc.constantFrom('', '%', 'a.b', 'a[]', '%2E', '__proto__', 'toJSON', 'length'), fc.string());
  const single = fc.oneof(
    fc.string({ unit: 'binary' }),
    fc.double().map((number) => number + 0),
    fc.bigInt(),
    fc.date({ noInvalidDate: true }),
    fc.uint8Array().map((bytes) => Buffer.from(bytes)),
    fc.constantFrom(true, false, null),
  );
  const { value } = fc.letrec((tie) => ({
    value: fc.oneof(
      { maxDepth: 4 },
      single,
      fc.array(tie('value'), { maxLength: 3 }),
      fc.array(fc.tuple(name, tie('value')), { maxLength: 3 }).map((entries) => Object.fromEntries(entries)),
    ),
  }));
  await fc.assert(
    fc.asyncProperty(value, async (given) => {
      expect(await mirror(given)).toEqual(given);
    }),
    runs,
  );
});

test('any records are answered, or refused as the client’s fault', async () => {
  const { port, secret } = await exposed(unlimited);
  const client = clientOf({ port: port() });
  const word = fc.constantFrom('lines', 'sku', 'amounts', 'grid', 'prices', 'due', 'constructor', '.', '[]', '%', '1');
  const text = fc.array(word, { maxLength: 4 }).map((words) => words.join(''));
  const field = fc.oneof({ weight: 6, arbitrary: text }, fc.uint8Array(), fc.date({ noInvalidDate: true }));
  await fc.assert(
    fc.asyncProperty(fc.array(fc.array(field, { maxLength: 3 }), { maxLength: 4 }), async (records) => {
      const { status, response } = await client.send('SHOP.ORDER', bufferOf([secret, 'store'], ...records));
      expect(status === 200 ? 'read' : Object.fromEntries(response).code).toBeOneOf(['read', 'invalid-input']);
    }),
    runs,
  );
});
