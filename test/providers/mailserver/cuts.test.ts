import { randomUUID } from 'node:crypto';
import { fileURLToPath } from 'node:url';
import { PosthornError } from 'posthorn';
import { sandbox } from 'posthorn/sandbox';
import { afterAll, describe, expect, test, vi } from 'vitest';
import { runScript } from '../../support/process.js';
import { commands, message, note, open, relay } from './fixtures.js';

const box = await sandbox();
const { password } = box.mailserver;
afterAll(() => box.close());

const readFirst = async (mail) => expect((await mail.get((await mail.list().toArray())[0].id)).subject).toBe('There');

// Vitest fails the run on any unhandled rejection or error that a cut leaves behind.
describe.each(['none', 'starttls'])('with security %s', (security) => {
  test.each([
    ['smtp', (mail, subject) => mail.send({ ...note, subject })],
    ['imap', readFirst],
    ['pop3', readFirst],
  ])('%s cut at every packet in turn fails by name and leaves no socket', async (protocol, work) => {
    const address = `${randomUUID()}@mail.test`;
    await box.mailserver.receive(message('There'), { address });
    let left = 0;
    const target = (security === 'none' ? box.mailserver : box.mailserver.starttls)[protocol];
    const server = await relay(target, (chunk) => (left-- === 0 ? null : chunk));
    let cuts = 0;
    for (let wasCut = true; wasCut; cuts++) {
      const { horn, mail } = await open({ address, password, [protocol]: server.at });
      const subject = randomUUID();
      left = cuts;
      const error = await work(mail, subject).then(
        () => undefined,
        (failure) => failure,
      );
      await horn.close();
      await vi.waitFor(() => expect(server.sockets.size).toBe(0), { timeout: 10_000, interval: 1 });
      wasCut = left < 0;
      if (error || !wasCut) expect([wasCut, error instanceof PosthornError], String(error)).toEqual([wasCut, wasCut]);
      if (error) expect(error, `cut ${cuts}: ${error}`).toMatchObject({ code: 'network', retryable: true });
      if (protocol !== 'smtp' || error?.delivery === 'unknown') continue;
      expect(box.mail.filter((mail) => mail.subject === subject)).toHaveLength(error ? 0 : 1);
    }
    expect(cuts).toBeGreaterThan(10);
  });
});

test('a program exits without close(), after cuts, a watch and with connections left in the pool', async () => {
  await box.mailserver.receive(message('There'));
  for (const match of ['connect', 'login', 'recipient', 'list', 'get']) box.fail({ fault: 'drop', match });
  const before = commands(box, 'IMAP').length;
  const script = fileURLToPath(new URL('unclosed.ts', import.meta.url));
  const { code, stdout, stderr } = await runScript(script, [JSON.stringify({ password, ...box.mailserver.starttls })]);
  expect({ code, stdout, stderr }).toEqual({ code: 0, stdout: 'added\nNothing holds the process\n', stderr: '' });
  expect(commands(box, 'IMAP').slice(before)).not.toContain('LOGOUT');
});
