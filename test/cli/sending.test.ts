import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { sandbox } from 'posthorn/sandbox';
import { afterAll, beforeEach, expect, test } from 'vitest';
import { root } from '../support/process.js';
import { terminal } from './run.js';

const box = await sandbox();
afterAll(() => box.close());
beforeEach(() => box.clearFaults());

const TO = ['--to', 'ada@example.com'];

test.each(['google', 'microsoft', 'mailserver'])('login, then send with every field, through %s', async (provider) => {
  const { home, run, json } = terminal(box);
  writeFileSync(join(home, 'a.bin'), Buffer.from([0, 255, 13, 10]));
  expect(await json(['login', 'work', '--provider', provider])).toMatchObject({ name: 'work', provider });
  const { code, stdout } = await run([
    ...['send', 'work', '--to', '"Weiß, Lena" <lena@example.com>', ...TO, '--bcc', 'eve@example.com'],
    ...['--subject', '--json', '--text', 'Grüße', '--header', 'X-Run: 7'],
    ...['--attach', 'a.bin', '--filename', '年度报告.bin'],
  ]);
  expect(code).toBe(0);
  expect(stdout).toMatch(/^accepted +lena@example\.com/m);
  const mail = box.mail.at(-1);
  expect(mail).toMatchObject({ service: provider, subject: '--json', headers: { 'x-run': '7' } });
  expect(mail.recipients.toSorted()).toEqual(['ada@example.com', 'eve@example.com', 'lena@example.com']);
  expect(mail.text.trim()).toBe('Grüße');
  expect(mail.attachments).toMatchObject([{ filename: '年度报告.bin', content: Buffer.from([0, 255, 13, 10]) }]);
});

test('a post is made from an argument or a pipe, and --dry-run makes none', async () => {
  const { run, json } = terminal(box);
  const { id } = await json(['post', 'bot', 'Hello']);
  await json(['post', 'bot'], { input: 'From a pipe\r\n' });
  expect((await run(['post', 'bot', 'Fine', '--dry-run'])).code).toBe(0);
  expect((await run(['post', 'bot', 'あ'.repeat(141), '--dry-run'])).code).toBe(2);
  expect(box.posts).toMatchObject([{ id, text: 'Hello' }, { text: 'From a pipe' }]);
});

test('app-only and OAuth 1.0a accounts work in the sandbox too', async () => {
  const { json } = terminal(box);
  expect(await json(['login', 'app', '--provider', 'microsoft', '--app-only'])).toMatchObject({ grant: 'app' });
  expect(await json(['send', 'app', ...TO, '--text', 'Hi'])).toMatchObject({ accepted: ['ada@example.com'] });
  expect(await json(['login', 'old', '--provider', 'twitter', '--oauth1'])).toMatchObject({ grant: 'oauth1' });
  expect(await json(['me', 'old'])).toMatchObject({ username: box.twitter.username });
});

test('a body saved by Windows reads the same as a clean one', async () => {
  const { home, run } = terminal(box);
  writeFileSync(join(home, 'wide.txt'), Buffer.from('\ufeffIt’s 5 €\r\ncafé\r\n', 'utf16le'));
  writeFileSync(join(home, 'ansi.txt'), Buffer.from('It\x92s 5 \x80\r\ncaf\xe9\r\n', 'latin1'));
  for (const file of ['wide.txt', 'ansi.txt']) {
    const { code, stderr } = await run(['send', 'work', ...TO, '--text-file', file]);
    expect([code, stderr.includes('read as Windows-1252')]).toEqual([0, file === 'ansi.txt']);
    expect(box.mail.at(-1).text.trim().replaceAll('\r', '')).toBe('It’s 5 €\ncafé');
  }
});

test.each([
  [['--text', 'Hi'], 'invalid-input', /recipient/],
  [[...TO, '--attach', 'gone.pdf'], 'file-not-found', /gone\.pdf/],
  [[...TO, '--text-file', join(root, 'docs/images/sandbox.png')], 'invalid-input', /is not text/],
  [[...TO, '--at', '01/02/2027'], 'invalid-input', /ambiguous: either the day or the month/],
  [[...TO, '--at', '2027-02-01 09:00'], 'invalid-input', /ambiguous: it has no time zone/],
  [[...TO, '--client-secret=hunter2'], 'invalid-input', /unknown option '--client-secret'/],
])('send %j is refused by name', async (args, code, message) => {
  const before = box.mail.length;
  const result = await terminal(box).run(['send', 'work', '--json', ...args]);
  expect(result).toMatchObject({ code: 2, stdout: '' });
  expect(JSON.parse(result.stderr).error).toMatchObject({ code, message: expect.stringMatching(message) });
  expect(result.stderr).not.toContain('hunter2');
  expect(box.mail).toHaveLength(before);
});

test.each([
  ['--text-file', Buffer.concat([Buffer.from('It’s 5 €\n'), Buffer.from('café', 'latin1')]), /UTF-8, but line 2/],
  ['--input', '{\n"text": "hunter2",\n}', /not valid JSON at line 3/],
])('a damaged file for %s is refused by its line', async (flag, content, message) => {
  const { home, run } = terminal(box);
  writeFileSync(join(home, 'damaged'), content);
  const result = await run(['send', 'work', ...TO, flag, 'damaged']);
  expect(result).toMatchObject({ code: 2, stderr: expect.stringMatching(message) });
  expect(result.stderr).not.toContain('hunter2');
});

test('a lost response has an exit code of its own, and is not retried', async () => {
  const before = box.mail.length;
  box.fail({ fault: 'accept-then-drop', match: 'send' });
  const { code, stderr } = await terminal(box).run(['send', 'work', ...TO, '--text', 'Once']);
  expect(code).toBe(5);
  expect(stderr).toContain('It may have gone out');
  expect(box.mail).toHaveLength(before + 1);
});

test('a key queues once, a later job waits, and the outbox commands settle both', async () => {
  const { run, json } = terminal(box);
  const before = box.mail.length;
  const send = ['send', 'work', ...TO, '--text', 'Queued'];
  const job = await json([...send, '--key', 'invoice-1']);
  expect(await json([...send, '--key', 'invoice-1'])).toMatchObject({ id: job.id, state: 'queued' });
  const later = await json([...send, '--at', '+2h']);
  expect(box.mail).toHaveLength(before);

  box.fail({ fault: 'accept-then-drop', match: 'send' });
  expect(await run(['outbox', 'run'])).toMatchObject({
    code: 0,
    stdout: expect.stringContaining(`sent     ${job.id}`),
  });
  expect(box.mail).toHaveLength(before + 1);
  expect((await run(['outbox', 'list'])).stdout).toMatch(
    /queued: schedule +ada@example.com .*\n.* sent +ada@example.com /,
  );
  expect(await json(['outbox', 'show', 'invoice-1'])).toMatchObject({
    id: job.id,
    recipients: [{ state: 'accepted' }],
  });
  expect(await json(['outbox', 'show', later.id.slice(0, 16)])).toMatchObject({ id: later.id });
  expect((await run(['outbox', 'cancel'])).code).toBe(2);
  expect(await json(['outbox', 'cancel', '--state', 'queued', '--account', 'work'])).toEqual({ count: 1 });
  expect(await json(['outbox', 'cancel', later.id])).toMatchObject({ state: 'cancelled' });
  expect((await run(['outbox', 'resolve', job.id, 'failed'])).stderr).toContain('[conflict]');
});
