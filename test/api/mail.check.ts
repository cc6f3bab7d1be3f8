// Never run: `npm run typecheck:usage` fails if a line here stops compiling, or a marked one starts to.
import {
  type AttachmentInput,
  createPosthorn,
  type MailInput,
  type Posthorn,
  type ProviderChoice,
  type ReplyInput,
} from 'posthorn';
import { type GoogleProvider, google } from 'posthorn/google';
import { mailserver } from 'posthorn/mailserver';
import { microsoft } from 'posthorn/microsoft';
import { expectTypeOf } from 'vitest';

await using horn = createPosthorn({ plugins: [google(), microsoft(), mailserver()] });
declare const input: MailInput;

// The input types are read without null, and the methods accept it.
expectTypeOf(input.subject).toEqualTypeOf<string | undefined>();
expectTypeOf<ReplyInput['text']>().toEqualTypeOf<string | undefined>();
expectTypeOf<AttachmentInput['cid' | 'path']>().toEqualTypeOf<string | undefined>();
await horn.mail('work').send(input);
await horn.mail('work').send({ to: { name: null, address: 'a@example.com' }, cc: null, date: new Date() });
await horn.mail('work').reply('id', { html: null, attachments: [{ content: Buffer.alloc(1), cid: null }] });
// @ts-expect-error A required field is never null.
await horn.mail('work').send({ to: { address: null } });

expectTypeOf(horn).toExtend<Posthorn>();
expectTypeOf<ProviderChoice<GoogleProvider>>().toExtend<Record<string, unknown>>();
google().settings?.extend({}).shape.transport.parse('smtp');
await horn.accounts.login('work', { provider: 'microsoft', mailbox: 'a@example.com', access: ['send', 'read'] });
// @ts-expect-error Only Microsoft has shared mailboxes.
await horn.accounts.login('work', { provider: 'google', mailbox: 'a@example.com' });
// @ts-expect-error A mail server has no default port.
await horn.accounts.add('own', { provider: 'mailserver', password: 'p', smtp: { host: 'example.com' } });
