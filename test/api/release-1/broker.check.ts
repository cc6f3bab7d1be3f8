import { defineOperation, defineProvider, field, type MailReceipt, z } from 'posthorn';
import { connectPosthorn, RequestBroker, ServerObject } from 'posthorn/broker';
import type { google } from 'posthorn/google';
import type { twitter } from 'posthorn/twitter';
import { expectTypeOf } from 'vitest';

const due = defineOperation({
  summary: 'When it is due',
  effect: 'read',
  argument: 'id',
  input: z.strictObject({ id: z.string() }),
  output: field.date(),
  run: async () => new Date(),
});
const shop = defineProvider({ id: 'shop', apiVersion: 1, operations: { due } });

const remote = await connectPosthorn<typeof google | typeof twitter | typeof shop>({ key: 'key' });
expectTypeOf(await remote.google('work').send({ to: 'ada@example.com' })).toEqualTypeOf<MailReceipt>();
expectTypeOf(await remote.mail('work').get('id', { format: 'raw' })).toEqualTypeOf<Buffer>();
expectTypeOf((await remote.twitter('bot').post({ text: 'Hello' })).id).toEqualTypeOf<string>();
expectTypeOf(await remote.shop('store').due('id')).toEqualTypeOf<Date>();
expectTypeOf(remote).not.toHaveProperty('microsoft');
expectTypeOf(remote.twitter('bot')).not.toHaveProperty('client');

class Greet extends ServerObject {
  readonly word: string;
  constructor(word: string) {
    super();
    this.word = word;
  }
}
new RequestBroker().register('GREET', Greet, 'Hello');
// @ts-expect-error Its dependency is missing.
new RequestBroker().register('GREET', Greet);
