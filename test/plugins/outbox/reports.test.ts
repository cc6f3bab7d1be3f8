import { createPosthorn, memoryStore } from 'posthorn';
import { google } from 'posthorn/google';
import { mailserver } from 'posthorn/mailserver';
import { microsoft } from 'posthorn/microsoft';
import { outbox } from 'posthorn/outbox';
import { sandbox } from 'posthorn/sandbox';
import { afterAll, expect, onTestFinished, test, vi } from 'vitest';

const box = await sandbox();
afterAll(() => box.close());

const message = { to: ['ada@example.com', 'bo@example.com'], subject: 'Hi', text: 'Hi' };
const recipients = [{ address: 'Bo@example.com', status: '5.1.1', permanent: true, reason: 'No such user' }];
const bounce = (more = {}) => ({ id: 'report-1', report: { kind: 'bounce', recipients, ...more } });
const returned = () => Buffer.concat([Buffer.from('Subject: Undelivered\r\n\r\n'), box.mail.at(-1).raw]);

async function open(provider, address = `${provider}@mail.test`) {
  const plugins = [google(box.google.options), microsoft(box.microsoft.options), mailserver(), outbox()];
  const horn = createPosthorn({ store: memoryStore(), plugins });
  onTestFinished(() => horn.close());
  const { password, smtp } = box.mailserver;
  const add = (as) =>
    horn.accounts.add('work', {
      provider,
      address: as,
      ...(provider === 'mailserver' ? { password, smtp } : { tokens: box[provider].issueTokens({ address: as }) }),
    });
  await add(address);
  return { add, outbox: horn.outbox };
}

test.each(['google', 'microsoft', 'mailserver'])('a bounce through %s is tied to its job, once', async (provider) => {
  const { outbox: jobs } = await open(provider);
  const heard = vi.fn();
  jobs.on('report', heard);
  const { id } = await jobs.deliver('work', 'send', message);
  const raw = returned();
  await jobs.deliver('work', 'send', message);
  for (let call = 0; call < 2; call++) expect((await jobs.addReport('work', { ...bounce(), raw }))?.id).toBe(id);
  expect(await jobs.get(id)).toMatchObject({
    state: 'sent',
    reports: [{ id: 'report-1', kind: 'bounce', recipients }],
    recipients: [{ state: 'accepted' }, { address: 'bo@example.com', state: 'refused', reason: 'No such user' }],
  });
  expect(heard).toHaveBeenCalledTimes(1);
});

test('the Message-ID alone finds the job, and a delay refuses nobody', async () => {
  const { outbox: jobs } = await open('mailserver');
  const { output } = await jobs.deliver('work', 'send', message);
  const job = await jobs.addReport('work', bounce({ kind: 'delay', originalMessageId: output.messageId.slice(1, -1) }));
  expect(job).toMatchObject({
    reports: [{ kind: 'delay' }],
    recipients: [{ state: 'accepted' }, { state: 'accepted' }],
  });
});

test('a bounce shows that an unknown job went out', async () => {
  const { outbox: jobs } = await open('mailserver');
  box.fail({ fault: 'accept-then-drop', match: 'send' });
  expect((await jobs.deliver('work', 'send', message)).state).toBe('unknown');
  expect((await jobs.addReport('work', { ...bounce(), raw: returned() }))?.state).toBe('sent');
});

test("an automatic reply, a stranger's message and another mailbox's report are tied to nothing", async () => {
  const { outbox: jobs, add } = await open('mailserver');
  await jobs.deliver('work', 'send', message);
  expect(await jobs.addReport('work', { ...bounce({ kind: 'auto-reply' }), raw: returned() })).toBeUndefined();
  expect(await jobs.addReport('work', bounce({ originalMessageId: '<other@example.com>' }))).toBeUndefined();
  await add('other@mail.test');
  expect(await jobs.addReport('work', { ...bounce(), raw: returned() })).toBeUndefined();
});
