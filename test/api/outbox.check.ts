// Never run: `npm run typecheck:usage` fails if a line here stops compiling, or a marked one starts to.
import { createPosthorn, defineOperation, defineProvider, type MailReceipt, z } from 'posthorn';
import { google } from 'posthorn/google';
import { type Job, outbox } from 'posthorn/outbox';
import { type PostReceipt, twitter } from 'posthorn/twitter';
import { expectTypeOf } from 'vitest';

const page = defineOperation({
  summary: 'Page someone',
  effect: 'deliver',
  input: z.object({ text: z.string() }),
  output: z.object({ ticket: z.number() }),
  run: async () => ({ ticket: 1 }),
});
const pager = defineProvider({ id: 'pager', apiVersion: 1, operations: { page } });
const horn = createPosthorn({ plugins: [google(), twitter(), pager, outbox()] });
const mail = horn.outbox.for(horn.mail, 'work', { key: 'one' });

expectTypeOf(await mail.send({ to: 'ada@example.com' })).toEqualTypeOf<Job<MailReceipt>>();
expectTypeOf(await horn.outbox.for(horn.google, 'work').reply('id', { text: 'Hi' })).toEqualTypeOf<Job<MailReceipt>>();
expectTypeOf(await horn.outbox.for(horn.twitter, 'bot').post({ text: 'Hi' })).toEqualTypeOf<Job<PostReceipt>>();
expectTypeOf((await horn.outbox.for(horn.pager, 'ops').page({ text: 'Hi' })).output?.ticket).toEqualTypeOf<
  number | undefined
>();
expectTypeOf((await horn.outbox.add('work', 'sned', { too: 42 })).output).toBeUnknown();

// @ts-expect-error There is no such operation.
await mail.sned({ to: 'ada@example.com' });
// @ts-expect-error There is no such field.
await mail.send({ too: 42 });
// @ts-expect-error It delivers nothing.
await mail.trash('id');
// @ts-expect-error A third party's input is checked too.
await horn.outbox.for(horn.pager, 'ops').page({ text: 42 });
