// Never run: `npm run typecheck:usage` fails if a line here stops compiling, or a marked one starts to.
import { createPosthorn, type MailMessage, type MailReceipt, type MailSummary, type RestEmail } from 'posthorn';
import { google } from 'posthorn/google';
import { mailserver } from 'posthorn/mailserver';
import { type JobState, outbox } from 'posthorn/outbox';
import { twitter } from 'posthorn/twitter';
import { expectTypeOf } from 'vitest';

await using horn = createPosthorn({ plugins: [google(), mailserver(), twitter(), outbox()] });
const { signal } = new AbortController();

expectTypeOf(horn.google('work')).toExtend<RestEmail>();
expectTypeOf(await horn.mail('work').send({ to: 'ada@example.com' }, { signal })).toEqualTypeOf<MailReceipt>();
expectTypeOf(await horn.mail('work').get('id')).toEqualTypeOf<MailMessage>();
expectTypeOf(await horn.mail('work').get('id', { format: 'raw' })).toEqualTypeOf<Buffer>();
for await (const item of horn.mail('work').list({ unread: true })) expectTypeOf(item).toEqualTypeOf<MailSummary>();
expectTypeOf((await horn.twitter('bot').post({ text: 'Hi', media: [{ path: 'a.png', alt: 'A' }] })).id).toBeString();
expectTypeOf((await horn.outbox.get('id')).state).toEqualTypeOf<JobState>();
await horn.accounts.add('own', {
  ...{ provider: 'mailserver', address: 'a@example.com', password: 'p' },
  smtp: { host: 'example.com', port: 465, security: 'tls' },
});

// @ts-expect-error That plugin is not installed.
horn.microsoft('work');
// @ts-expect-error Nor can an account name it.
await horn.accounts.login('work', { provider: 'microsoft' });
// @ts-expect-error An account's options are its provider's.
await horn.accounts.login('work', { provider: 'google', access: 'everything' });
// @ts-expect-error X has no mail.
await horn.twitter('bot').send({ to: 'ada@example.com' });
// @ts-expect-error Ids are strings.
await horn.twitter('bot').delete(1790000000000000);
