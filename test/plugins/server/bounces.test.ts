import { join } from 'node:path';
import { createPosthorn, definePlugin, PosthornError, parseMail, sqliteStore } from 'posthorn';
import { outbox } from 'posthorn/outbox';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { tempDir } from '../../support/process.js';
import { greet, identity, serveSmtp } from './device.js';
import { mockProvider } from './mock-provider.js';

const vaultOf = definePlugin({ id: 'vault', apiVersion: 1, setup: ({ vault }) => vault });
const scan = `Subject: Scan\r\nBcc: secret@example.com\r\n${identity}\r\nPrivate text\r\n.`;
const eventually = (check) => vi.waitFor(check, 30_000);

async function gateway(host = {}, hornOptions = {}) {
  const served = await serveSmtp(host, { worker: false }, { plugins: [vaultOf], ...hornOptions });
  const { horn, seen, port, secret } = served;
  const submit = async (data = scan, { from = 'scanner@example.com', to = ['gone@example.com'] } = {}) => {
    const client = await greet(port(1), ['work', secret]);
    const reply = await client.submit(data, [`MAIL FROM:<${from}>`, ...to.map((one) => `RCPT TO:<${one}>`), 'DATA']);
    expect(reply).toMatch(/^250/);
  };
  const openNotes = async () => {
    let count = 0;
    for await (const _ of horn.vault.entries('server.relayed')) count++;
    return count;
  };
  /** Works every job, and gives the reports that have gone out once no more can come. */
  const reports = async () => {
    await horn.outbox.drain();
    await eventually(async () => expect(await openNotes()).toBe(0));
    await horn.outbox.drain();
    return seen.mail.filter(({ raw, to }) => to.length > 0 && raw.startsWith('From: Mail Delivery System'));
  };
  return { ...served, submit, reports, openNotes };
}

const statusIn = (report) => /delivery-status\r\n\r\n(.*?)\r\n\r\n--/s.exec(report.raw)?.[1]?.split('\r\n');

describe('a report', () => {
  test('names the refused recipients of a sent message to its sender, without the text or the Bcc', async () => {
    const { submit, reports, request } = await gateway({ names: ['relay.example.com'] });
    await submit(scan, { to: ['ada@example.com', 'gone@example.com', 'gonë.gone@example.com'] });
    const [report, ...more] = await reports();
    expect([report?.to, more]).toEqual([['scanner@example.com'], []]);
    const refusal = ['Action: failed', 'Status: 5.1.1', 'Diagnostic-Code: smtp; 550 5.1.1 No such user'];
    expect(statusIn(report)).toEqual([
      'Reporting-MTA: dns; relay.example.com',
      expect.stringMatching(/^Arrival-Date: \w{3}, /),
      '',
      'Final-Recipient: rfc822; gone@example.com',
      ...refusal,
      '',
      'Final-Recipient: utf-8; gon\\x{EB}.gone@example.com',
      ...refusal,
    ]);
    expect(report?.raw).toMatch(/^Auto-Submitted: auto-replied\r$/m);
    expect(report?.raw).toContain('Message-ID: <1@example.com>');
    expect(report?.raw).not.toMatch(/secret@|Private text/);
    expect((await parseMail(report?.raw ?? '')).text).toMatch(/"Scan".*not delivered.*gone@example.com: 550/s);
    expect((await request('/v1/outbox')).json.items).toMatchObject([{ subject: 'Scan' }]);
    expect((await request('/metrics')).text).toContain('posthorn_outbox_refused_recipients_total 2\n');
  });

  test.each([
    ['rejected', 'not-sent', 'failed', '5.0.0', /was not delivered/],
    ['network', 'unknown', 'delayed', '4.4.2', /may or may not have reached/],
  ] as const)('tells of a job that ended with %s and %s', async (code, delivery, action, status, text) => {
    const { submit, reports, seen } = await gateway();
    seen.failures.set('ada@example.com', new PosthornError(code, 'No\r\nAction: delivered', { delivery }));
    await submit(scan, { to: ['ada@example.com'] });
    const [report] = await reports();
    expect(statusIn(report)?.filter((line) => /^(Action|Status)/.test(line))).toEqual([
      `Action: ${action}`,
      `Status: ${status}`,
    ]);
    expect((await parseMail(report?.raw ?? '')).text).toMatch(text);
  });

  test.each([
    ['admin@example.com', 'scanner@example.com', 'admin@example.com'],
    [undefined, 'root', 'work@example.com'],
    [undefined, 'scan@printer.local', 'work@example.com'],
  ])('with bounceTo %s and the sender %s goes to %s', async (bounceTo, from, told) => {
    const { submit, reports } = await gateway({ bounceTo });
    await submit(scan, { from });
    expect(await reports()).toMatchObject([{ to: [told] }]);
  });

  test('is not made of a message that arrived or was cancelled', async () => {
    const { submit, reports, horn } = await gateway();
    await submit();
    await horn.outbox.cancelMany();
    await submit(scan, { to: ['ada@example.com'] });
    expect(await reports()).toEqual([]);
  });

  test('is sent once, though the device repeats its message and the server restarts', async () => {
    const { submit, reports, running, horn } = await gateway();
    await submit();
    await reports();
    await submit();
    await running.close();
    await horn.server.start();
    expect(await reports()).toHaveLength(1);
  });
});

describe('a loop cannot start', () => {
  test.each([
    ['', ''],
    ['MAILER-DAEMON@example.com', ''],
    ['a@example.com', 'Auto-Submitted: auto-replied\r\n'],
    ['a@example.com', 'auto-submitted:\r\n auto-generated\r\n'],
    ['a@example.com', 'Precedence: auto_reply\r\n'],
    ['a@example.com', 'Content-Type: multipart/report; boundary=b\r\n'],
  ])('from the sender %j with %j', async (from, header) => {
    const { submit, reports } = await gateway({ bounceTo: 'admin@example.com' });
    await submit(header + scan, { from });
    expect(await reports()).toEqual([]);
  });

  test('from a report that fails', async () => {
    const { submit, reports, seen, horn } = await gateway();
    seen.failures.set('scanner@example.com', new PosthornError('rejected', 'No', { delivery: 'not-sent' }));
    await submit(`Auto-Submitted: no\r\n${scan}`);
    await reports();
    await reports();
    expect(await horn.outbox.counts()).toMatchObject({ sent: 1, failed: 1, queued: 0 });
  });

  test('from a report that comes back through the gateway, whole or quoted', async () => {
    const { submit, reports } = await gateway();
    await submit();
    const raw = (await reports())[0]?.raw ?? '';
    await submit(`${raw}.`);
    await submit(`Subject: Fwd\r\n\r\n${(await parseMail(raw)).text}\r\n.`);
    expect(await reports()).toHaveLength(1);
  });
});

describe('a failure in another process is reported', () => {
  async function withOtherWorker() {
    const path = join(tempDir(), 'posthorn.db');
    const served = await gateway({}, { store: sqliteStore({ path }) });
    const other = createPosthorn({ plugins: [mockProvider().plugin, outbox()], store: sqliteStore({ path }) });
    onTestFinished(() => other.close());
    await served.submit();
    return { ...served, other };
  }

  test('after a restart', async () => {
    const { other, running, horn, reports } = await withOtherWorker();
    await running.close();
    await other.outbox.drain();
    await horn.server.start();
    expect(await reports()).toHaveLength(1);
  });

  test('by the next sweep', async () => {
    const timeouts = vi.spyOn(globalThis, 'setTimeout');
    onTestFinished(() => timeouts.mockRestore());
    const { other, reports, openNotes } = await withOtherWorker();
    await other.outbox.drain();
    expect(await openNotes()).toBe(1);
    // Every timer of that length is run now, of which the sweep's is one.
    for (const [run, ms] of [...timeouts.mock.calls]) if (ms === 15_000) run();
    expect(await reports()).toHaveLength(1);
  });
});
