import { defineOperation, defineProvider, field, z } from 'posthorn';
import { connectPosthorn } from 'posthorn/broker';
import { onTestFinished } from 'vitest';
import { serve } from '../../plugins/server/mock-provider.js';
import { bufferOf, clientOf } from './fixtures.js';

const order = z.strictObject({
  count: z.int().optional(),
  price: z.number().nullable().optional(),
  urgent: z.boolean().optional(),
  due: field.date().optional(),
  note: z.string().optional(),
  size: z.enum(['s', 'm']).optional(),
  path: z.string().optional(),
  tags: z.array(z.string()).optional(),
  grid: z.array(z.array(z.int())).optional(),
  prices: z.record(z.string(), z.number()).optional(),
  lines: z.array(z.strictObject({ sku: z.string(), amounts: z.array(z.int()).optional() })).optional(),
});

/** A stranger's provider whose operations give back what they were given. */
export const shop = defineProvider({
  id: 'shop',
  apiVersion: 1,
  operations: {
    order: defineOperation({
      summary: 'Echo',
      effect: 'read',
      input: order,
      output: order,
      run: async (input) => input,
    }),
    mirror: defineOperation({
      summary: 'Echo',
      effect: 'read',
      argument: 'value',
      input: z.strictObject({ value: z.unknown().optional() }),
      output: z.unknown(),
      run: async ({ value }) => value,
    }),
    upload: defineOperation({
      summary: 'Echo',
      effect: 'deliver',
      input: z.strictObject({ files: z.array(field.file({})) }),
      output: z.array(z.object({ name: z.string().optional(), bytes: field.bytes() })),
      async run({ files }, context) {
        context.progress({ bytes: 1, total: 2 });
        return Promise.all(files.map(async (file) => ({ name: file.filename, bytes: await file.content.bytes() })));
      },
    }),
  },
});

/** A MidWare host with the courier's accounts `work` and `home`, and the shop's `store`. */
export async function exposed(options = {}, { plugins = [] as object[], ...rest } = {}) {
  const hosts = [{ protocol: 'midware', port: 0 }];
  const served = await serve({ hosts, ...options }, { plugins: [shop, ...plugins], ...rest });
  await served.horn.accounts.add('store', { provider: 'shop', password: 'of-the-store' });
  const connect = async (more = {}) => {
    const remote = await connectPosthorn({ port: served.port(), key: served.secret, ...more });
    onTestFinished(() => remote.close());
    return remote;
  };
  /** Writes records as a Delphi client would, and returns the status and the records of the response. */
  const byHand = async (code, ...records) => {
    const { status, response } = await clientOf({ port: served.port() }).send(code, bufferOf(...records));
    return { status, records: [...response], named: Object.fromEntries(response) };
  };
  return { ...served, connect, byHand };
}
