// Debian's swaks and msmtp send through the gateway of `posthorn serve`.
import { execFile } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { parseMail } from 'posthorn';
import { sandbox } from 'posthorn/sandbox';
import { expect, test, vi } from 'vitest';
import { terminal } from '../cli/run.js';
import { tempDir } from '../support/process.js';

const eventually = (check) => vi.waitFor(check, { timeout: 90_000 });

function run(program, args, input = '') {
  const running = promisify(execFile)(program, args);
  running.child.stdin?.end(input);
  return running;
}

test('swaks, and msmtp as the manual sets it up, send through the gateway', { timeout: 300_000 }, async () => {
  await using box = await sandbox();
  const posthorn = terminal(box);
  await posthorn.json(['login', 'work', '--provider', 'google']);
  const limits = ['--account', 'work', '--operation', 'send', '--own-senders'];
  const { secret } = await posthorn.json(['keys', 'create', 'office', ...limits]);
  const serve = posthorn.start(['--json', 'serve', '--smtp', '0', '--bounce-to', 'admin@example.com']);
  await eventually(() => expect(serve.output.stdout, serve.output.stderr).toContain('\n'));
  const { port } = JSON.parse(serve.output.stdout).hosts[0].endpoints[0];
  const dir = tempDir();

  const [scan, scanFile] = [randomBytes(500_000), join(dir, 'scan.pdf')];
  writeFileSync(scanFile, scan);
  const login = ['--auth', 'LOGIN', '--auth-user', 'work', '--auth-password', secret];
  const swaks = (...args) =>
    run('swaks', ['--server', `127.0.0.1:${port}`, ...login, '--to', 'ada@example.com', '--suppress-data', ...args]);
  await swaks('--from', box.google.address, '--pipeline', '--header', 'Subject: By swaks', '--attach', `@${scanFile}`);
  await eventually(() => expect(box.mail).toHaveLength(1));
  await swaks('--from', 'root', '--helo', 'Office Printer', '--data', 'Subject: Alarm\\nToner is low');
  await eventually(() => expect(box.mail).toHaveLength(2));
  await expect(swaks('--from', 'boss@example.com')).rejects.toMatchObject({
    stdout: expect.stringMatching(/550 .*may not send as/),
  });

  const manual = readFileSync(new URL('../../docs/server.md', import.meta.url), 'utf8');
  const settings = (/```\n(# ~\/\.msmtprc\n.*?)```/s.exec(manual)?.[1] ?? '')
    .replace('2525', port)
    .replace('you@example.com', box.google.address)
    .replace('~/.posthorn-key', join(dir, 'key'));
  writeFileSync(join(dir, 'key'), `${secret}\n`);
  writeFileSync(join(dir, 'msmtprc'), settings, { mode: 0o600 });
  const letter = 'To: ada@example.com\nBcc: archive@example.com\nSubject: By msmtp\n\n.\nThe end\n';
  await run('msmtp', ['--file', join(dir, 'msmtprc'), '-t'], letter);

  await eventually(() => expect(box.mail).toHaveLength(3));
  expect(box.mail.map(({ subject, recipients }) => [subject, ...recipients])).toEqual([
    ['By swaks', 'ada@example.com'],
    ['Alarm', 'ada@example.com'],
    ['By msmtp', 'ada@example.com', 'archive@example.com'],
  ]);
  const [first, second, third] = await Promise.all(box.mail.map(({ raw }) => parseMail(raw)));
  expect(first?.attachments.map(({ content }) => scan.equals(content))).toEqual([true]);
  expect([second?.text, third?.text]).toEqual([
    expect.stringMatching(/^Toner is low/),
    expect.stringMatching(/^\.\r?\nThe end/),
  ]);

  serve.child.kill('SIGTERM');
  expect(await serve.ended).toMatchObject({ code: 0 });
});
