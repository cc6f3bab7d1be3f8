import { execFile } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { sandbox } from 'posthorn/sandbox';
import { afterAll, expect, test } from 'vitest';
import { bundled } from '../support/process.js';
import { terminal } from './run.js';

const box = await sandbox();
afterAll(() => box.close());

const SEND = ['send', 'work', '--to', 'ada@example.com'];
const lastText = () => box.mail.at(-1).text.trim();

function withFiles(files: Record<string, string> = { 'a.pdf': 'a', 'b.pdf': 'b', 'read me': 'c' }) {
  const command = terminal(box);
  for (const [name, content] of Object.entries(files)) writeFileSync(join(command.home, name), content);
  return command;
}

test.each([
  [[...SEND, '--attach', 'a.pdf', 'b.pdf'], /"b\.pdf" after --attach.*\n.*repeat it/],
  [[...SEND, '--attach=a.pdf', 'read me'], /"read me" after --attach/],
  [[...SEND, '--attach', 'a.pdf', 'not there.pdf'], /after --attach/],
  [[...SEND, '--text', 'Hi', '--attach', 'a.pdf', 'b.pdf'], /after --attach.*\n.*repeat it/],
  [[...SEND, 'bo@example.com'], /"bo@example\.com" after --to/],
  [[...SEND, '--bcc', 'eve@example.com', 'Bo Li <bo@example.com>'], /after --bcc/],
  [[...SEND, '--header', 'X-A: 1', 'X-B: 2'], /after --header/],
  [[...SEND, '--subject', 'Monthly', 'report'], /"report" after --subject.*\n.*quote the whole value/],
  [[...SEND, '--queue', 'false'], /--queue takes no value/],
  [['reply', 'work', 'ID', '--cc', 'ada@example.com', 'bo@example.com'], /after --cc/],
  [['forward', 'work', '--to', 'ada@example.com', 'bo@example.com', 'ID'], /after --to/],
  [['create-draft', 'work', '--attach', 'a.pdf', 'b.pdf'], /after --attach/],
  [['update-draft', 'work', 'ID', '--attach', 'a.pdf', 'b.pdf'], /after --attach/],
  [['post', 'bot', '--media', 'a.pdf', '--alt', 'A', 'horn'], /after --alt/],
  [['post', 'bot', '--poll-option', 'Yes', '--poll-option', 'No', 'Not sure'], /after --poll-option/],
  [['thread', 'bot', '--post', 'The first', 'The second'], /after --post/],
])('a stray word in %j is refused', async (args, message) => {
  const before = [box.mail.length, box.posts.length];
  const result = await withFiles().run(args, { input: 'The body' });
  expect(result).toMatchObject({ code: 2, stdout: '', stderr: expect.stringMatching(message) });
  expect([box.mail.length, box.posts.length]).toEqual(before);
});

test.each([
  [['send', 'work', 'Hello', '--to', 'ada@example.com'], 'Hello'],
  [['send', '--to', 'ada@example.com', 'work', 'Hello'], 'Hello'],
  [[...SEND, 'Hello there'], 'Hello there'],
  [[...SEND, '--attach', 'a.pdf', 'It is attached.'], 'It is attached.'],
  [[...SEND, '--subject', '--to', '--', 'b.pdf'], 'b.pdf'],
])('the body in %j is clear, and is sent', async (args, text) => {
  expect(await withFiles().run(args)).toMatchObject({ code: 0, stderr: expect.not.stringContaining('tdin') });
  expect(lastText()).toBe(text);
});

test('a piped body is sent, or else its sender is told', async () => {
  const { run } = withFiles();
  expect(await run([...SEND, '-'], { input: 'Piped' })).toMatchObject({ code: 0 });
  expect(lastText()).toBe('Piped');
  const both = await run([...SEND, '--text', 'Typed'], { input: 'Piped' });
  expect([both.code, lastText(), both.stderr]).toEqual([0, 'Typed', expect.stringContaining('Stdin was not read')]);
  const late = await run(SEND, { input: undefined });
  expect(late).toMatchObject({ code: 0, stderr: expect.stringContaining('Nothing came on stdin') });
});

test.each(['cat | ', ''])("a shell's loop keeps its own input (%j)", async (pipe) => {
  const { home } = withFiles();
  const before = box.mail.length;
  const loop = `${pipe}while read to; do "$@" --sandbox send work --to "$to" --text Hi; done`;
  const env = { ...process.env, POSTHORN_HOME: home, POSTHORN_SANDBOX_URL: box.url };
  const running = promisify(execFile)('sh', ['-c', loop, 'sh', process.execPath, bundled('cli/main.ts')], { env });
  running.child.stdin?.end('ada@example.com\nbo@example.com\n');
  await running;
  expect(box.mail.slice(before).flatMap(({ recipients }) => recipients)).toEqual(['ada@example.com', 'bo@example.com']);
});

test('an invitation, other versions, priority, list and sender go beside a piped body', async () => {
  const { run } = withFiles({
    'meet.ics': 'BEGIN:VCALENDAR\nMETHOD:REQUEST\nEND:VCALENDAR\n',
    'amp.html': '<html amp4email></html>',
    'export.json': JSON.stringify({ subject: 'Meeting', text: null, html: null, cc: null, attachments: null }),
  });
  await run(['login', 'work', '--provider', 'mailserver']);
  const args = [
    [...SEND, '--input', 'export.json', '--ical-event', 'meet.ics', '--priority', 'high'],
    ['--alternative', 'amp.html', '--content-type', 'text/x-amp-html', '--sender', 'desk@example.com'],
    ['--list', 'unsubscribe: https://example.com/leave', '--cc', 'bo@example.com'],
  ];
  expect(await run(args.flat(), { input: 'Please come' })).toMatchObject({ code: 0 });
  const { subject, headers, raw } = box.mail.at(-1);
  expect([subject, lastText()]).toEqual(['Meeting', 'Please come']);
  expect(headers).toMatchObject({ 'list-unsubscribe': '<https://example.com/leave>', sender: 'desk@example.com' });
  expect(String(raw)).toMatch(/^Importance: high/im);
  expect(String(raw)).toMatch(/text\/x-amp-html.*text\/calendar; charset=utf-8; method=REQUEST/s);
});

test('a direct send names the recipients that were refused', async () => {
  const { run } = withFiles();
  await run(['login', 'work', '--provider', 'mailserver']);
  const { code, stderr } = await run([...SEND, '--to', 'bo@nowhere.invalid', '--text', 'Hi']);
  expect(code).toBe(0);
  expect(stderr).toMatch(/did not go to 1 of 2 recipients:\n +bo@nowhere\.invalid: .*550/);
});

test('a body that is only an address or a file name needs --text or --', async () => {
  const { home, run, json } = terminal(box);
  for (const name of ['a.pdf', 'b.pdf']) writeFileSync(join(home, name), 'PDF');
  const send = ['send', 'work', '--to', 'ada@example.com'];
  const before = box.mail.length;
  const rejected = { code: 2, stderr: expect.stringMatching(/looks like an address or a file.*--text/s) };
  expect(await run([...send, '--attach', 'a.pdf', '--queue', 'b.pdf'])).toMatchObject(rejected);
  expect(await run(['send', 'work', 'bo@example.com', '--to', 'ada@example.com'])).toMatchObject(rejected);
  await json([...send, '--', 'b.pdf']);
  expect(box.mail.slice(before).map(({ text }) => text.trim())).toEqual(['b.pdf']);
});
