import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { hasErrorCode, type MailInput, type RestEmail } from '../../../core/plugin-entry.js';
import type { TestCase } from '../case.js';
import { eventually } from './eventually.js';

/** A message as the mock of the service took it. */
export interface SentMail {
  /** The address of everyone whom the service would deliver it to, hidden recipients included. */
  recipients: readonly string[];
  /** The decoded subject line. */
  subject?: string | undefined;
  /** The body as plain text. */
  text?: string | undefined;
  /** The body as HTML. */
  html?: string | undefined;
  /** The attached files. */
  attachments?:
    | readonly {
        /** The file's name. */
        filename?: string | undefined;
        /** The file's decoded bytes. */
        content: Uint8Array;
      }[]
    | undefined;
}

/** The account that `mailSuite.sending` works on. It must send to a mock, since the recipients are made up. */
export interface SendingFixture {
  /** The account under test, as `horn.mail(account)` returns it. */
  mail: Pick<RestEmail, 'send' | 'profile'>;
  /** The account's own address. */
  address: string;
  /** Returns the messages that the mock has taken so far, oldest first. */
  sent(): readonly SentMail[] | Promise<readonly SentMail[]>;
  /** How long to wait for a message to show in `sent`. @defaultValue 2000 */
  waitMs?: number | undefined;
  /** Called at the end of the check. */
  close?: (() => unknown) | undefined;
}

const [ADA, BO, CY] = ['ada@example.com', 'bo@example.com', 'cy@example.com'];
const FILE = Buffer.from(Array.from({ length: 256 }, (_, index) => index));

const uniqueSubject = (): string => `posthorn${randomBytes(6).toString('hex')}`;
const rawMessage = (subject: string): string => `To: ${ADA}\r\nSubject: ${subject}\r\n\r\nRaw words\r\n`;

/** Sends a message, and returns it as the mock took it. It must have gone once, and to exactly the `recipients`. */
async function deliver(fixture: SendingFixture, message: MailInput, recipients: string[]): Promise<SentMail> {
  const before = (await fixture.sent()).length;
  const receipt = await fixture.mail.send(message);
  const first = await eventually(fixture.waitMs ?? 2000, async () => {
    const taken = (await fixture.sent()).slice(before);
    const reached = taken.flatMap((one) => one.recipients).sort();
    assert.deepEqual(reached, recipients, `the message went to [${reached}], not to [${recipients}]`);
    assert.ok(taken[0]);
    return taken[0];
  });
  assert.deepEqual([receipt.accepted.toSorted(), receipt.rejected], [recipients, []], 'the receipt is wrong');
  return first;
}

/** A service may lack a field. It must then be refused by name, before anything is sent. */
async function unlessRefused(fixture: SendingFixture, field: string, check: () => Promise<unknown>): Promise<void> {
  const before = (await fixture.sent()).length;
  try {
    await check();
  } catch (error) {
    if (!hasErrorCode(error, 'unsupported', 'invalid-input')) throw error;
    assert.match(error.message, new RegExp(field, 'i'), `the refusal does not name ${field}: ${error.message}`);
    assert.deepEqual([error.delivery, (await fixture.sent()).length], ['not-sent', before]);
  }
}

const SENDING: Readonly<Record<string, (fixture: SendingFixture) => Promise<void>>> = {
  async "tells the account's address"({ mail, address }) {
    assert.equal((await mail.profile()).address.toLowerCase(), address.toLowerCase());
  },

  async 'sends a subject, text and HTML in any script'(fixture) {
    const parts = { subject: `${uniqueSubject()} שלום 年度`, text: 'Grüße', html: '<p>Grüße</p>' };
    const { subject, text, html } = await deliver(fixture, { to: { name: 'Weiß, Ada', address: ADA }, ...parts }, [
      ADA,
    ]);
    assert.deepEqual({ subject, text: text?.trim(), html: html?.trim() }, parts);
  },

  async 'reaches cc and bcc, or refuses them'(fixture) {
    for (const field of ['cc', 'bcc']) {
      const message = { to: ADA, [field]: BO, subject: uniqueSubject(), text: 'Hello' };
      await unlessRefused(fixture, field, () => deliver(fixture, message, [ADA, BO]));
    }
  },

  'sends attachments unchanged, or refuses them': (fixture) =>
    unlessRefused(fixture, 'attachment', async () => {
      const attachments = [{ filename: '年度.bin', content: FILE }];
      const sent = await deliver(fixture, { to: ADA, subject: uniqueSubject(), text: 'Hello', attachments }, [ADA]);
      const files = sent.attachments?.map(({ filename, content }) => ({ filename, content: Buffer.from(content) }));
      assert.deepEqual(files, attachments);
    }),

  'sends only to those whom an envelope names, or refuses it': (fixture) =>
    unlessRefused(fixture, 'envelope', () =>
      deliver(fixture, { to: ADA, subject: uniqueSubject(), text: 'Hello', envelope: { to: CY } }, [CY]),
    ),

  async 'sends a raw message, with an envelope too, or refuses it'(fixture) {
    for (const envelope of [undefined, { to: CY }]) {
      await unlessRefused(fixture, envelope ? 'raw|envelope' : 'raw', async () => {
        const subject = uniqueSubject();
        const sent = await deliver(fixture, { raw: rawMessage(subject), envelope }, [envelope?.to ?? ADA]);
        assert.deepEqual([sent.subject, sent.text?.trim()], [subject, 'Raw words'], 'the raw message was not sent');
      });
    }
  },

  async 'refuses a message with no recipient or with a line break in a header, as not sent'({ mail }) {
    const refusal = { code: 'invalid-input', delivery: 'not-sent' };
    await assert.rejects(mail.send({ subject: 'To nobody' }), refusal);
    await assert.rejects(mail.send({ to: ADA, subject: 'Hello\r\nX-Smuggled: yes' }), refusal);
  },
};

export function sendingSuite(open: () => SendingFixture | Promise<SendingFixture>): TestCase[] {
  return Object.entries(SENDING).map(([name, check]) => ({
    name,
    async run() {
      const fixture = await open();
      try {
        await check(fixture);
      } finally {
        await fixture.close?.();
      }
    },
  }));
}
