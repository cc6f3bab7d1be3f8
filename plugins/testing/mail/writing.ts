import assert from 'node:assert/strict';
import { type Checks, refused } from './context.js';

const EVERY_BYTE = Buffer.from(Array.from({ length: 3000 }, (_, index) => (index * 7) % 256));
const lines = (text: string | undefined): string[] => text?.trimEnd().split(/\r?\n/) ?? [];

export const WRITING: Checks = {
  async 'sends text, HTML and attachments in any script, and reads them back unchanged'(context) {
    const { mail, address } = context;
    const subject = `${context.mark} שלום, café 年度`;
    const text = ['First line é', '.', '..two dots', 'From here on', `${'long '.repeat(300)}line`];
    const receipt = await mail.send({
      to: { name: 'Weiß, Lena', address },
      subject,
      text: text.join('\n'),
      html: '<p>Grüße <img src="cid:logo@posthorn"></p>',
      headers: { 'X-Contract': 'kept' },
      attachments: [
        { filename: '年度报告.pdf', content: EVERY_BYTE },
        { filename: 'logo.png', content: EVERY_BYTE.subarray(0, 100), cid: 'logo@posthorn' },
      ],
    });
    assert.deepEqual([receipt.accepted, receipt.rejected], [[address], []]);

    const message = await mail.get((await context.arrival(subject)).id);
    assert.equal(message.from?.address, address);
    assert.deepEqual(message.to, [{ name: 'Weiß, Lena', address }]);
    assert.deepEqual(lines(message.text), text);
    assert.match(message.html ?? '', /Grüße/);
    assert.equal(message.headers.find(({ name }) => name === 'x-contract')?.value, 'kept');
    const report = message.attachments.find(({ filename }) => filename === '年度报告.pdf');
    assert.deepEqual([report?.contentType, report?.inline, report?.content], ['application/pdf', false, EVERY_BYTE]);
    const logo = message.attachments.find(({ cid }) => cid === 'logo@posthorn');
    assert.deepEqual([logo?.inline, logo?.content], [true, EVERY_BYTE.subarray(0, 100)]);
    if (await mail.supports('folders')) await context.arrival(subject, 'sent');
  },

  async 'reaches a recipient who is only in bcc'(context) {
    const subject = `${context.mark} hidden`;
    const { accepted } = await context.mail.send({ bcc: context.address, subject, text: 'For you alone' });
    assert.deepEqual(accepted, [context.address]);
    await context.arrival(subject);
  },

  async 'sends a raw message to those whom its envelope names'(context) {
    const raw = context
      .raw('raw')
      .toString()
      .replace(/^To:.*\r\n/m, '');
    await context.mail.send({ raw, envelope: { to: context.address } });
    const { id } = await context.arrival(`${context.mark} raw`);
    assert.deepEqual(lines((await context.mail.get(id)).text), ['About raw.']);
  },

  async 'refuses a message with no recipient or with a line break in a header, as not sent'({ mail, address, mark }) {
    const refusal = { code: 'invalid-input', delivery: 'not-sent' };
    await assert.rejects(mail.send({ subject: mark, text: 'To nobody' }), refusal);
    await assert.rejects(mail.send({ to: address, subject: `${mark}\r\nX-Smuggled: yes` }), refusal);
  },

  async 'replies within the thread'(context) {
    for (const operation of ['reply', 'replyAll'] as const) {
      const original = await context.receive(operation);
      const { accepted } = await context.mail[operation](original.id, { text: 'Noted' });
      assert.deepEqual(accepted, [context.address]);
      const reply = await context.arrival(`Re: ${original.subject}`);
      assert.equal(reply.inReplyTo, original.messageId);
      assert.deepEqual(reply.references, [original.messageId]);
      assert.equal(reply.threadId, original.threadId);
    }
  },

  async 'forwards a message with its attachments'(context) {
    const { mail, address } = context;
    const subject = `${context.mark} figures`;
    await mail.send({
      to: address,
      subject,
      text: 'The figures',
      attachments: [{ filename: 'a.bin', content: EVERY_BYTE }],
    });
    await mail.forward((await context.arrival(subject)).id, { to: address, text: 'See below' });
    const { text, attachments } = await mail.get((await context.arrival(`Fwd: ${subject}`)).id);
    assert.match(text ?? '', /^See below.*The figures/s);
    assert.deepEqual(
      attachments.map(({ filename, content }) => [filename, content]),
      [['a.bin', EVERY_BYTE]],
    );
  },

  async 'saves, replaces and sends a draft'(context) {
    const { mail, address, mark } = context;
    const first = { subject: `${mark} first`, text: 'To nobody yet' };
    if (!(await context.offers('createDraft', () => mail.createDraft(first)))) return;
    const shows = (expected: string[][]): Promise<void> =>
      context.eventually(async () => {
        const ours = (await mail.drafts({ limit: 50 }).toArray()).filter(({ subject }) => subject.includes(mark));
        assert.deepEqual(
          ours.map(({ id, subject }) => [id, subject]),
          expected,
        );
      });
    const created = await mail.createDraft(first);
    await shows([[created.id, first.subject]]);
    const subject = `${mark} second`;
    const { id } = await mail.updateDraft(created.id, { bcc: address, subject, text: 'Ready' });
    await shows([[id, subject]]);
    assert.deepEqual((await mail.sendDraft(id)).accepted, [address]);
    assert.deepEqual(lines((await mail.get((await context.arrival(subject)).id)).text), ['Ready']);
    await shows([]);
  },

  async 'deletes a draft, which can then not be sent'(context) {
    const { mail, address, mark } = context;
    if (!(await context.offers('deleteDraft', () => mail.deleteDraft('1')))) return;
    const { id } = await mail.createDraft({ to: address, subject: `${mark} dropped` });
    await mail.deleteDraft(id);
    await refused(mail.sendDraft(id), 'not-found');
  },
};
