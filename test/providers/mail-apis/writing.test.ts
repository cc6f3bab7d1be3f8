import { simpleParser } from 'mailparser';
import { describe, expect, test } from 'vitest';
import { besidesSendAs, HELLO, labelled, noise, OTHER_QUIRKS, VENDORS } from './fixtures.js';

// Graph takes a message with one body as JSON, and one with two as MIME.
const BODIES = [
  { bodies: 'text', body: { text: 'Hello' } },
  { bodies: 'text and HTML', body: { text: 'Hello', html: '<p>Hello</p>' } },
];

describe.each(VENDORS)('sending through $vendor', ({ start }) => {
  describe.each(BODIES)('a message in $bodies', ({ body }) => {
    test('takes one request, and reaches a blind copy without showing it', async () => {
      const { box, mail } = await start();
      const { accepted } = await mail.send({ ...HELLO, ...body, cc: 'cc@example.com', bcc: 'hidden@example.com' });
      expect(besidesSendAs(box)).toHaveLength(1);
      expect(accepted).toEqual(['ada@example.com', 'cc@example.com', 'hidden@example.com']);
      expect(box.mail.map(({ recipients }) => recipients)).toEqual([accepted]);
      expect(String(box.mail[0]?.raw)).not.toContain('hidden@');
    });

    test('keeps its subject, names and file names for an independent parser', async () => {
      const { box, mail } = await start();
      const to = { name: 'Weiß, Lena', address: 'lena@example.com' };
      const file = { filename: '年度报告.pdf', content: noise(500) };
      await mail.send({ ...body, to, replyTo: to, subject: 'שלום, café', attachments: [file] });
      const read = await simpleParser(box.mail[0]?.raw ?? '');
      expect(box.mail[0]?.recipients).toEqual([to.address]);
      expect(read).toMatchObject({ subject: 'שלום, café', to: { value: [to] }, replyTo: { value: [to] } });
      expect(read.attachments).toMatchObject([file]);
    });
  });

  test('keeps headers that Graph has no JSON for', async () => {
    const { box, mail } = await start();
    const many = Object.fromEntries([1, 2, 3, 4, 5, 6].map((n) => [`x-tag-${n}`, `value ${n}`]));
    for (const headers of [many, { 'list-unsubscribe': '<https://example.com/leave?a=1>' }, { 'x-one': 'one' }]) {
      await mail.send({ ...HELLO, headers });
      expect(box.mail.at(-1)?.headers).toMatchObject(headers);
    }
  });

  test.each(['accept-then-error', 'accept-then-drop', 'server-error', 'drop'] as const)(
    'is not repeated after %s, and its outcome is unknown',
    async (fault) => {
      const { box, mail } = await start();
      box.fail({ fault, match: 'send' });
      await expect(mail.send(HELLO)).rejects.toMatchObject({ delivery: 'unknown' });
      expect(labelled(box, 'send')).toHaveLength(1);
      expect(box.mail).toHaveLength(fault.startsWith('accept') ? 1 : 0);
    },
  );

  test('is repeated after a throttle and after an expired token, and arrives once', async () => {
    const { box, mail } = await start({ quirks: OTHER_QUIRKS });
    await mail.createDraft(HELLO);
    box.expireTokens();
    box.fail({ fault: 'throttle', match: 'send', retryAfterMs: 20 });
    await mail.send(HELLO);
    expect(labelled(box, 'send').map(({ status }) => status >= 400 && status)).toEqual([429, 401, false]);
    expect(box.mail).toHaveLength(1);
  });

  test('stops at the daily cap, and says for how long', async () => {
    const { box, mail } = await start();
    box.fail({ fault: 'daily-cap', retryAfterMs: 7_200_000 });
    const error = await mail.send(HELLO).catch((caught) => caught);
    expect(error).toMatchObject({ code: 'rate-limited', delivery: 'not-sent' });
    expect(error.hint).toContain('sending limit');
    expect(Math.round(error.retryAfterMs / 3_600_000)).toBe(2);
    expect(besidesSendAs(box)).toHaveLength(1);
  });

  test('takes 500 recipients, and refuses 501 before any request', async () => {
    const { box, mail } = await start();
    const bcc = Array.from({ length: 500 }, (_, index) => `r${index}@example.com`);
    await expect(mail.send({ ...HELLO, bcc })).rejects.toMatchObject({ code: 'too-large', delivery: 'not-sent' });
    expect(box.requests).toEqual([]);
    await mail.send({ subject: 'All', bcc });
    expect(box.mail[0]?.recipients).toHaveLength(500);
  });
});
