import { randomUUID } from 'node:crypto';
import { sandbox } from 'posthorn/sandbox';
import { mailSuite } from 'posthorn/testing';
import { afterAll, describe, expect, test } from 'vitest';
import { message, open } from './fixtures.js';

const box = await sandbox();
afterAll(() => box.close());

describe.each(['imap', 'pop3'])('the mail contract over SMTP and %s', (protocol) => {
  const suite = mailSuite(async () => {
    const address = `${randomUUID()}@mail.test`;
    const { smtp, password, [protocol]: reader } = box.mailserver;
    const { mail } = await open({ address, password, smtp, [protocol]: reader });
    await box.mailserver.receive(message('Not a test message'), { address });
    const close = async () =>
      expect(await mail.list({ folder: 'all' }).toArray()).toMatchObject([{ subject: 'Not a test message' }]);
    return { mail, address, waitMs: 10_000, close };
  });
  for (const { name, run } of suite) test(name, run);
});

test.each(['mark', 'label', 'delete'])('the contract fails a provider whose %s does nothing', async (operation) => {
  const { smtp, imap, password } = box.mailserver;
  const address = `${randomUUID()}@mail.test`;
  const { mail } = await open({ address, password, smtp, imap });
  const suite = mailSuite(() => ({ mail: { ...mail, [operation]: async () => {} }, address, waitMs: 0 }));
  const check = suite.find(({ name }) => new RegExp(`^${operation}s a message|a ${operation}$`).test(name));
  await expect(check?.run()).rejects.toMatchObject({ code: 'ERR_ASSERTION' });
});
