import { PosthornError } from 'posthorn';
import { describe, expect, test, vi } from 'vitest';
import { recordingMailbox } from './mock-provider.js';

const summary = (id, fields = {}) => ({
  id,
  subject: '',
  to: [],
  cc: [],
  bcc: [],
  replyTo: [],
  references: [],
  ...fields,
});

test('a conversation is oldest first, and within one second an answer follows its question', async () => {
  const conversation = async () => [
    summary('last', { date: new Date(9000) }),
    summary('answer', { receivedAt: new Date(1000), references: ['<a@b>', '<c@d>'] }),
    summary('sent', { receivedAt: new Date(1000), subject: 'Re: Tea' }),
    summary('question', { receivedAt: new Date(1500) }),
  ];
  const { mail } = await recordingMailbox({ backend: { conversation } });
  expect((await mail.conversation('last')).map(({ id }) => id)).toEqual(['question', 'sent', 'answer', 'last']);
});

describe('previews', () => {
  test.each([
    [' One\r\n\ttwo \u200c\u00a0\u034f\u200c three\u001b', 'One two three'],
    ['می\u200cروم', 'می\u200cروم'],
    [`${'a'.repeat(199)}😀`, 'a'.repeat(199)],
    ['', ''],
  ])('%j becomes %j', async (preview, expected) => {
    const { mail } = await recordingMailbox({
      backend: { list: async () => ({ items: [summary('1', { preview })] }) },
    });
    expect(await mail.list({ preview: true }).toArray()).toMatchObject([{ preview: expected }]);
  });

  test('are read from the messages of a transport that gives none', async () => {
    const backend = { list: async () => ({ items: [summary('1')] }) };
    const { mail } = await recordingMailbox({ backend, original: 'Subject: Tea\r\n\r\nAt\r\nfive' });
    expect(await mail.list({ preview: true }).toArray()).toMatchObject([{ preview: 'At five' }]);
  });
});

describe('updateMany', () => {
  test('gives the transport each id once, and reports in the order given', async () => {
    const updateMany = vi.fn(async (_ids) => [
      { id: 'c' },
      { id: 'b', error: new PosthornError('not-found', 'Gone') },
      { id: 'a', newId: 'A' },
    ]);
    const { mail } = await recordingMailbox({ backend: { updateMany } });
    expect(await mail.updateMany(['a', 'b', 'a', 'c', 'forgotten'], { folder: 'archive' })).toEqual([
      { id: 'a', newId: 'A' },
      { id: 'b', error: { code: 'not-found', message: 'Gone', retryable: false } },
      { id: 'a', newId: 'A' },
      { id: 'c', newId: 'c' },
      { id: 'forgotten', error: expect.objectContaining({ code: 'internal' }) },
    ]);
    expect(await mail.updateMany([], { read: false })).toEqual([]);
    expect(updateMany.mock.calls.map(([ids]) => ids)).toEqual([['a', 'b', 'c', 'forgotten']]);
  });

  test('reports an empty or malformed id by itself', async () => {
    const { mail } = await recordingMailbox({ backend: { updateMany: async (ids) => ids.map((id) => ({ id })) } });
    const results = await mail.updateMany(['', 'a', 'b\r\nc'], { read: true });
    expect(results.map(({ error }) => error?.code)).toEqual(['invalid-input', undefined, 'invalid-input']);
  });

  test.each([
    [['a'], { add: [] }, 'give read'],
    [Array(10_001).fill('a'), { read: true }, '10000'],
  ])('refuses no change, and too many ids (%#)', async (ids, update, words) => {
    const { mail } = await recordingMailbox({ backend: { updateMany: async () => [] } });
    await expect(mail.updateMany(ids, update)).rejects.toMatchObject({
      code: 'invalid-input',
      message: expect.stringContaining(words),
    });
  });
});

test('a transport of release 1 is asked only about the names it knows, and drafts a reply with createDraft', async () => {
  const createDraft = vi.fn(async (_message) => ({ id: 'draft' }));
  const scopes = (name) => ({ get: ['read'], createDraft: ['write'] })[name].slice();
  const original = 'From: ada@example.com\r\nTo: me@example.com, bo@example.com\r\nMessage-ID: <a@b>\r\n\r\nTea?';
  const { mail, sent } = await recordingMailbox({
    original,
    backend: { createDraft, scopes },
    scopes: ['read', 'write'],
  });
  expect(await mail.draftReply('1', { text: 'Yes', quote: true, all: true })).toEqual({ id: 'draft' });
  expect(createDraft.mock.calls[0][0]).toMatchObject({
    to: [{ address: 'ada@example.com' }, { address: 'bo@example.com' }],
    inReplyTo: '<a@b>',
    text: 'Yes\n\nada@example.com wrote:\n> Tea?\n',
  });
  expect(sent).toEqual([]);
  await expect(mail.folder('inbox')).rejects.toMatchObject({ code: 'unsupported' });
});
