import { Readable } from 'node:stream';
import { simpleParser } from 'mailparser';
import { describe, expect, test } from 'vitest';
import { besidesSendAs, eml, fastClock, HELLO, labelled, MB, noise, onGmail } from '../mail-apis/fixtures.js';

const LIMIT = 36_700_160;

test('raw is base64url, and keeps Bcc, from which Gmail takes the recipients', async () => {
  const { box, mail } = await onGmail();
  const raw = eml('Hi', ['Bcc: hidden@example.com'], '>>>???'.repeat(5));
  expect(btoa(raw)).toMatch(/\+.*\/|\/.*\+/);
  const { id, threadId } = await mail.send({ raw });
  expect(JSON.parse(box.requests[0]?.body ?? '').raw).toBe(Buffer.from(raw).toString('base64url'));
  expect(box.mail[0]?.recipients).toContain('hidden@example.com');
  expect(await mail.get(id ?? '')).toMatchObject({ threadId, text: expect.stringContaining('>>>???>>>') });
});

test('a file name that is not ASCII is written both ways that readers know', async () => {
  const { box, mail } = await onGmail();
  await mail.send({ ...HELLO, attachments: [{ filename: '年度报告.pdf', content: 'x' }] });
  const raw = String(box.mail[0]?.raw);
  expect(raw).toMatch(/filename\*(0\*)?=utf-8''%E5%B9%B4/i);
  expect(raw).toMatch(/\sname="=\?utf-8\?/i);
});

test('an invitation arrives as one', async () => {
  const { box, mail } = await onGmail();
  const event = 'BEGIN:VCALENDAR\r\nMETHOD:REQUEST\r\nBEGIN:VEVENT\r\nUID:1\r\nEND:VEVENT\r\nEND:VCALENDAR\r\n';
  await mail.send({ ...HELLO, icalEvent: event });
  const { attachments } = await simpleParser(box.mail[0]?.raw ?? '');
  const part = attachments.find(({ contentType }) => contentType === 'text/calendar');
  expect(part?.headers.get('content-type')).toMatchObject({ params: { method: 'REQUEST' } });
  expect([String(part?.content), part?.contentDisposition]).toEqual([event, undefined]);
  expect(String(box.mail[0]?.raw)).toContain('multipart/alternative');
});

describe('large mail', () => {
  test('is uploaded unencoded in one request, up to the last byte that Gmail takes', async () => {
    const { box, mail } = await onGmail();
    const raw = Buffer.alloc(LIMIT + 1, `${'a'.repeat(900)}\r\n`);
    raw.write(eml('Large'));
    await expect(mail.send({ raw })).rejects.toMatchObject({ code: 'too-large', delivery: 'not-sent' });
    const progress: number[] = [];
    await mail.send({ raw: raw.subarray(0, LIMIT) }, { onProgress: ({ bytes }) => progress.push(bytes) });
    expect(box.requests).toMatchObject([{ url: expect.stringContaining('uploadType=media'), bodyBytes: LIMIT }]);
    expect([box.mail[0]?.subject, progress.at(-1)]).toEqual(['Large', LIMIT]);
  });

  test('is refused before any request when an alternative makes it too large', async () => {
    const { box, mail } = await onGmail();
    const alternatives = [{ contentType: 'text/x-amp-html', content: Buffer.alloc(LIMIT, 'a') }];
    await expect(mail.send({ ...HELLO, alternatives })).rejects.toMatchObject({ code: 'too-large' });
    expect(box.requests).toEqual([]);
  });

  test('from a stream is read again after an expired token', async () => {
    const { box, mail } = await onGmail();
    const content = noise(3 * MB);
    await mail.createDraft(HELLO);
    box.expireTokens();
    await mail.send({ ...HELLO, attachments: [{ filename: 'a.bin', content: Readable.from([content]) }] });
    expect(box.mail.map(({ attachments }) => attachments[0]?.content.equals(content))).toEqual([true]);
  });

  test('stays in its thread, and can be a draft', async () => {
    const { box, mail } = await onGmail();
    const attachments = [{ filename: 'a.bin', content: noise(3 * MB) }];
    const { id } = await box.google.receive(eml('Figures', ['Message-ID: <figures@example.com>']));
    expect((await mail.reply(id, { text: 'Here', attachments })).threadId).toBe((await mail.get(id)).threadId);
    const draft = await mail.createDraft({ ...HELLO, attachments });
    await mail.updateDraft(draft.id, { ...HELLO, subject: 'Changed', attachments });
    await mail.sendDraft(draft.id);
    expect(box.mail.map(({ subject, attachments }) => [subject, attachments[0]?.content.length])).toEqual([
      ['Re: Figures', 3 * MB],
      ['Changed', 3 * MB],
    ]);
  });
});

describe('a 403', () => {
  test.each(['rateLimitExceeded', 'userRateLimitExceeded'])('for %s is a rate limit', async (code) => {
    const { box, horn, mail } = await onGmail();
    box.fail({ fault: 'error', code, times: 2 });
    await mail.send(HELLO);
    box.fail({ fault: 'error', code, times: 4 });
    await expect(mail.send(HELLO)).rejects.toMatchObject({ code: 'rate-limited', status: 403, delivery: 'not-sent' });
    expect([box.mail.length, labelled(box, 'token').length]).toEqual([1, 0]);
    expect((await horn.accounts.get('work'))?.status).toBe('ready');
  });

  test.each([
    ['dailyLimitExceeded', 'rate-limited'],
    ['domainPolicy', 'forbidden'],
    ['insufficientPermissions', 'scope-missing'],
    ['accessNotConfigured', 'invalid-config'],
  ])('for %s is %s, and is not repeated', async (reason, code) => {
    const { box, mail } = await onGmail();
    box.fail({ fault: 'error', code: reason, status: 403 });
    await expect(mail.send(HELLO)).rejects.toMatchObject({ code, delivery: 'not-sent', details: { reason } });
    expect(besidesSendAs(box)).toHaveLength(1);
  });
});

describe('pacing', () => {
  /** Sends one message after another, and gives how long each had been waited for by then. */
  async function waits(count, pacing) {
    const clock = fastClock();
    const { mail } = await onGmail({ clock, pacing });
    const times: number[] = [];
    for (let sent = 0; sent < count; sent++) times.push(await mail.send(HELLO).then(() => clock.sleptMs));
    return times;
  }

  test('keeps to 6,000 units in any minute, which is 60 messages', async () => {
    const times = await waits(61, undefined);
    expect(times[59]).toBe(0);
    expect(times[60]).toBe(61_000);
  });

  test('can be lowered and turned off', async () => {
    expect((await waits(3, { unitsPerMinute: 200 })).map((ms) => ms > 0)).toEqual([false, false, true]);
    expect((await waits(61, false)).at(-1)).toBe(0);
  });
});
