import { existsSync, lstatSync, readdirSync, readFileSync, statSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { sandbox } from 'posthorn/sandbox';
import { afterAll, expect, onTestFinished, test } from 'vitest';
import { terminal } from './run.js';

const box = await sandbox();
afterAll(() => box.close());

const encoded = (text) => `=?utf-8?B?${Buffer.from(text).toString('base64')}?=`;
const HOSTILE = 'Red\x1b[31m\x1b]0;title\x07\u202e!';
const raw = [
  `From: ${encoded('Eve\u202e')} <eve@example.com>`,
  `Subject: ${encoded(`${HOSTILE} 年度`)}`,
  'Content-Type: multipart/mixed; boundary=b',
  '',
  '--b',
  'Content-Type: text/plain; charset=utf-8',
  '',
  `${HOSTILE}\r\nsecond line`,
  '--b',
  'Content-Disposition: attachment; filename="../posthorn.config.mjs"',
  'Content-Type: application/octet-stream',
  'Content-Transfer-Encoding: base64',
  '',
  'AP8NCg==',
  '--b--',
  '',
].join('\r\n');
await box.google.receive('From: Ada <ada@example.com>\r\nSubject: Lunch\r\n\r\nAt one?', {
  receivedAt: new Date('2026-03-01T12:00Z'),
});
const { id } = await box.google.receive(raw, { receivedAt: new Date('2026-03-02T08:30Z') });

test('a list is a table, newest first, and mail cannot command the terminal', async () => {
  const { run, json } = terminal(box);
  const table = (await run(['list', 'work'])).stdout;
  const [head, first, second] = table.split('\n');
  expect(head).toMatch(/^RECEIVED AT +FROM +SUBJECT .* ID$/);
  expect(first).toMatch(/^2026-03-02 08:30 +Eve <eve@example\.com> +Red! 年度 /);
  expect(second.indexOf('Lunch')).toBe(head.indexOf('SUBJECT'));

  const message = (await run(['get', 'work', id])).stdout;
  expect(message).toContain('  Red!\n  second line');
  expect(table + message).not.toMatch(/[^\P{Cc}\n]|\u202e/u);
  expect(await json(['list', 'work', '--from', 'eve@example.com'])).toMatchObject([{ subject: `${HOSTILE} 年度` }]);
});

test('columns line up after wide, narrow and invisible characters, and after truncation', async () => {
  // Each subject with the number of columns that a terminal returns it.
  const subjects = { ＡＢ年度: 8, '👩‍👩‍👧🇸🇪': 4, 'e\u0301a\u200bb': 3, 'ꀀ︰': 4, 𛀁ㄅ: 4 };
  const own = await sandbox();
  onTestFinished(() => own.close());
  for (const subject of [...Object.keys(subjects), '年'.repeat(200)]) {
    await own.google.receive(`From: ada@example.com\r\nSubject: ${encoded(subject)}\r\n\r\nHi`);
  }
  let { stdout } = await terminal(own).run(['list', 'work']);
  for (const [subject, width] of Object.entries(subjects)) stdout = stdout.replace(subject, 'x'.repeat(width));
  const lines = stdout.replaceAll('年', 'xx').trimEnd().split('\n');
  expect(lines.map((line) => line.lastIndexOf(' '))).toEqual(Array(7).fill(lines[0].lastIndexOf(' ')));
  expect(lines.find((line) => line.includes('…'))).toHaveLength(160);
});

test("an attachment is saved where the user says, never where the sender's name for it does", async () => {
  const { home, run, json } = terminal(box);
  const [{ id: attachmentId }] = await json(['attachments', 'work', id]);
  const get = ['attachment', 'work', id, '--attachment-id', attachmentId];
  expect((await run([...get, '--output', '.'])).code).toBe(2);
  expect((await run([...get, '--output', 'mine.bin'])).code).toBe(0);
  expect(readFileSync(join(home, 'mine.bin'))).toEqual(Buffer.from([0, 255, 13, 10]));
  expect(readdirSync(home).filter((name) => !name.startsWith('sandbox.'))).toEqual(['mine.bin']);
  expect(existsSync(join(home, '../posthorn.config.mjs'))).toBe(false);
});

test('saving over a link keeps the link, and the mode of its file', async () => {
  const { home, run } = terminal(box);
  const [file, link] = [join(home, 'private.eml'), join(home, 'latest.eml')];
  writeFileSync(file, 'old', { mode: 0o600 });
  symlinkSync(file, link);
  expect((await run(['get', 'work', id, '--format', 'raw', '--output', link])).code).toBe(0);
  expect(readFileSync(file, 'utf8')).toContain('second line');
  expect([lstatSync(link).isSymbolicLink(), statSync(file).mode & 0o777]).toEqual([true, 0o600]);
});

test.each([
  [['get', 'work', id, '--format', 'raw'], 1],
  [['token', 'work'], 1],
  [['send', 'work', '--to', 'ada@example.com', '--text', 'Hi'], 0],
])('output that cannot be written is reported, and fails all but a delivery (%#)', async (args, code) => {
  const { run } = terminal(box);
  if (args[0] === 'token') await run(['login', 'work', '--provider', 'google']);
  const readOnlyStdout = 'import fs from "node:fs"; fs.closeSync(1); fs.openSync(process.execPath)';
  const result = await run(args, { nodeArgs: ['--import', `data:text/javascript,${readOnlyStdout}`] });
  expect(result).toMatchObject({ code, stderr: expect.stringContaining('The output could not be written') });
});

// Tidying it in more than linear time would take many minutes.
test('a subject that is nearly all spaces is listed', async () => {
  await box.microsoft.receive(`From: eve@example.com\r\nSubject: a${' '.repeat(900_000)}b\r\n\r\nHi`);
  const { run } = terminal(box);
  await run(['login', 'office', '--provider', 'microsoft']);
  expect(await run(['list', 'office'])).toMatchObject({ code: 0, stdout: expect.stringContaining('eve@example.com') });
});

test('a call outside the granted scopes says which to add', async () => {
  const { run } = terminal(box);
  await run(['login', 'work', '--provider', 'google', '--access', 'send']);
  expect(await run(['list', 'work'])).toMatchObject({ code: 3, stderr: expect.stringContaining('gmail.readonly') });
});
