import assert from 'node:assert/strict';
import { type Checks, refused } from './context.js';

export const THREADS: Checks = {
  async 'lists a conversation oldest first, from any of its messages, with the sent reply'(context) {
    const { mail } = context;
    const question = await context.receive('question');
    if (!(await context.offers('conversation', () => mail.conversation(question.id)))) return;
    await context.receive('unrelated');
    await mail.reply(question.id, { text: 'Answer' });
    const answer = await context.arrival(`Re: ${question.subject}`, 'sent');
    for (const { id } of [question, answer]) {
      await context.eventually(async () => {
        // Mail to oneself may be stored twice: as sent, and as received.
        const thread = await mail.conversation(id);
        assert.deepEqual([...new Set(thread.map(({ subject }) => subject))], [question.subject, answer.subject]);
        assert.equal(thread[0]?.messageId, question.messageId);
        assert.equal(new Set(thread.map((message) => message.id)).size, thread.length, 'an id is listed twice');
      });
    }
    const gone = await context.receive('gone');
    await mail.delete(gone.id);
    await refused(mail.conversation(gone.id), 'not-found');
  },

  async 'saves a reply as a draft, which joins the thread when it is sent'(context) {
    const { mail } = context;
    const original = await context.receive('drafted');
    if (!(await context.offers('draftReply', () => mail.draftReply(original.id, { text: 'Noted' })))) return;
    const { id } = await mail.draftReply(original.id, { text: 'Noted', quote: true });
    await context.eventually(async () => {
      const draft = (await mail.drafts({ limit: 50 }).toArray()).find((one) => one.id === id);
      assert.equal(draft?.subject, `Re: ${original.subject}`);
    });
    await context.lists({}, ['drafted']);
    assert.deepEqual((await mail.sendDraft(id)).accepted, [context.address]);
    const reply = await context.arrival(`Re: ${original.subject}`);
    assert.deepEqual([reply.inReplyTo, reply.threadId], [original.messageId, original.threadId]);
    assert.match((await mail.get(reply.id)).plainText ?? '', /^Noted\s+On .* wrote:\s+> About drafted\.\s*$/);
  },

  async 'previews plain, encoded and HTML mail as one line of text, and leaves it unread'(context) {
    const text = `Grüße,\r\n\r\n  it's <b> & more. ${'Long. '.repeat(100)}`;
    await context.receive('text', [
      ...['Content-Type: text/plain; charset=utf-8', 'Content-Transfer-Encoding: base64', ''],
      ...(Buffer.from(text)
        .toString('base64')
        .match(/.{1,76}/g) ?? []),
    ]);
    const html = await context.receive('html', [
      ...['Content-Type: text/html; charset=iso-8859-1', 'Content-Transfer-Encoding: quoted-printable', ''],
      '<html><head><style>p { color: red }</style></head><body><p>Caf=E9 &amp; <b>tea</b></p></body></html>',
    ]);
    assert.equal(html.preview, undefined);
    const listed = await context.list({ preview: true });
    const previewOf = (word: string): string => listed.find(({ subject }) => subject.endsWith(word))?.preview ?? '';
    assert.match(previewOf('text'), /^Grüße, it's <b> & more\. Long\..{1,171}$/);
    assert.equal(previewOf('html'), 'Café & tea');
    assert.equal((await context.arrival(html.subject)).unread, html.unread);
  },
};
