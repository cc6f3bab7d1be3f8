import { join } from 'node:path';
import { inspect } from 'node:util';
import { createPosthorn, memoryStore, PosthornError, sqliteStore } from 'posthorn';
import { google } from 'posthorn/google';
import { outbox } from 'posthorn/outbox';
import { sandbox } from 'posthorn/sandbox';
import { server } from 'posthorn/server';
import { webhooks } from 'posthorn/webhooks';
import { describe, expect, it, onTestFinished } from 'vitest';
import { tempDir } from '../../support/process.js';
import { mockProvider, serve } from '../server/mock-provider.js';
import { newSecret, receiver, until } from './fixtures.js';

const mail = { to: 'ada@example.com', subject: 'Grüße 📯', text: 'Hello' };

async function instance(endpoints, { store = memoryStore(), timeoutMs = undefined, plugins = [], ...rest } = {}) {
  const { seen, plugin } = mockProvider();
  const own = [outbox({ retryDelayMs: 5 }), server({ hosts: [{ port: 0 }] }), webhooks({ endpoints, timeoutMs })];
  const horn = createPosthorn({ store, plugins: [plugin, ...plugins, ...own], ...rest });
  onTestFinished(() => horn.close());
  await horn.accounts.add('work', { provider: 'courier', address: 'work@example.com', password: 'password' });
  return { horn, seen };
}

async function started(endpoints, options = {}) {
  const made = await instance(endpoints, options);
  await made.horn.server.start();
  return made;
}

describe('events', () => {
  it('posts each outcome once, signed so that the reference library verifies it, and none about webhooks', async () => {
    const hook = await receiver();
    const { horn, seen } = await started({ crm: hook.endpoint });
    seen.failures.set('no@example.com', new PosthornError('rejected', 'No', { delivery: 'not-sent' }));
    const sent = await horn.outbox.add('work', 'send', mail, { key: 'one' });
    await horn.outbox.add('work', 'send', { ...mail, to: 'no@example.com' });
    await horn.outbox.cancel((await horn.outbox.add('work', 'send', mail, { at: '2099-01-01T00:00:00Z' })).id);
    await until(() => expect(hook.events).toHaveLength(3));
    await horn.outbox.drain();
    expect(hook.events.map(({ type }) => type).sort()).toEqual(['outbox.cancelled', 'outbox.failed', 'outbox.sent']);
    expect(hook.events.find(({ type }) => type === 'outbox.sent')).toMatchObject({
      id: expect.stringMatching(/^msg_\w{32}$/),
      timestamp: expect.stringMatching(/^\d{4}-.*Z$/),
      data: { account: 'work', job: { id: sent.id, key: 'one', subject: mail.subject, state: 'sent' } },
    });
    expect(await horn.outbox.counts({ account: 'webhook:crm' })).toMatchObject({ sent: 3, queued: 0 });
  });

  it('gives an endpoint only its types, and signs with both secrets during a change', async () => {
    const [old, other] = [await receiver(), await receiver()];
    const { horn } = await started({
      old: { ...old.endpoint, secret: [newSecret(), old.endpoint.secret], events: ['outbox.*'] },
      other: { ...other.endpoint, events: ['outbox.failed'] },
    });
    await horn.outbox.add('work', 'send', mail);
    await until(() => expect(old.events).toHaveLength(1));
    expect((await horn.outbox.list({ account: 'webhook:other' })).items).toEqual([]);
  });

  it('posts a bounce with the job that caused it', async () => {
    const hook = await receiver();
    await using box = await sandbox();
    const endpoints = { crm: { ...hook.endpoint, events: ['outbox.report'] } };
    const { horn } = await started(endpoints, { openBrowser: box.openBrowser, plugins: [google(box.google.options)] });
    await horn.accounts.login('gmail', { provider: 'google' });
    const { id } = await horn.outbox.add('gmail', 'send', mail);
    await horn.outbox.drain();
    const recipients = [{ address: mail.to, status: '5.1.1', permanent: true }];
    await horn.outbox.addReport('gmail', { id: 'm1', report: { kind: 'bounce', recipients }, raw: box.mail[0].raw });
    await until(() => expect(hook.events).toMatchObject([{ data: { job: { id }, report: { id: 'm1', recipients } } }]));
  });

  it('catches up on jobs that ended while no server ran, and repeats none', async () => {
    const hook = await receiver();
    const path = join(tempDir(), 'store.db');
    const open = (make) => make({ crm: hook.endpoint }, { store: sqliteStore({ path, key: 'k'.repeat(32) }) });
    const first = await open(instance);
    await first.horn.outbox.deliver('work', 'send', { ...mail, subject: 'Before webhooks' });
    await new Promise((resolve) => setTimeout(resolve, 5));
    const running = await first.horn.server.start();
    await first.horn.outbox.add('work', 'send', { ...mail, subject: 'While serving' });
    await until(() => expect(hook.events).toHaveLength(1));
    await running.close();
    await first.horn.outbox.deliver('work', 'send', { ...mail, subject: 'Unheard' });
    await first.horn.close();

    const { horn } = await open(started);
    await until(() => expect(hook.events).toHaveLength(2));
    await horn.close();
    expect(hook.events.map(({ data }) => data.job.subject)).toEqual(['While serving', 'Unheard']);
  });

  it('says once that an account needs a sign-in, also if no server ran when that was found', async () => {
    const hook = await receiver();
    await using box = await sandbox();
    const { horn } = await instance({ crm: hook.endpoint }, { plugins: [google(box.google.options)] });
    async function lapse(refreshToken) {
      await horn.accounts.add('gmail', { provider: 'google', tokens: { refreshToken } });
      await expect(horn.accounts.token('gmail')).rejects.toMatchObject({ code: 'login-required' });
    }
    await lapse('revoked');
    const running = await horn.server.start();
    await until(() => expect(hook.events).toHaveLength(1));
    await running.close();
    await horn.server.start();
    await lapse('revoked too');
    await until(() => expect(hook.events).toHaveLength(2));
    await horn.outbox.drain();
    const event = { type: 'account.login-required', data: { account: 'gmail', provider: 'google' } };
    expect(hook.events).toMatchObject([event, event]);
  });
});

describe('a receiver in trouble', () => {
  it.each([
    ['a lost response', (response) => response.destroy()],
    ['no response in time', () => {}],
    ['500', (response) => response.writeHead(500).end()],
    ['404', (response) => response.writeHead(404).end()],
    ['429', (response) => response.writeHead(429).end()],
    ['a redirect, which is not followed', (response) => response.writeHead(307, { location: '/other' }).end()],
  ])('gets the same webhook again after %s', async (_, reply) => {
    const hook = await receiver();
    hook.replies.push(reply);
    const { horn } = await started({ crm: hook.endpoint }, { timeoutMs: 700 });
    await horn.outbox.add('work', 'send', mail);
    await until(() => expect(hook.events.length).toBeGreaterThan(0));
    expect(hook.attempts[1]).toEqual(hook.attempts[0]);
    expect(hook.attempts[1].path).toBe('/hook');
  });

  it('holds only its own jobs, for as long as it asks', async () => {
    const [down, up] = [await receiver(), await receiver()];
    down.replies.push((response) => response.writeHead(503, { 'retry-after': '3600' }).end());
    const { horn } = await started({ down: down.endpoint, up: up.endpoint });
    await horn.outbox.add('work', 'send', mail);
    await until(async () => expect(await horn.outbox.waiting()).toMatchObject([{ account: 'webhook:down' }]));
    await horn.outbox.add('work', 'send', mail);
    await until(() => expect(up.events).toHaveLength(2));
    expect(down.attempts).toHaveLength(1);
    await horn.outbox.retryMany({ account: 'webhook:down', state: 'queued' });
    await until(() => expect(down.events).toHaveLength(2));
  });

  it('fails only the webhook that it finds too large', async () => {
    const hook = await receiver();
    hook.replies.push((response) => response.writeHead(413).end());
    const { horn } = await started({ crm: hook.endpoint });
    for (const key of ['one', 'two']) await horn.outbox.add('work', 'send', mail, { key });
    await until(async () =>
      expect(await horn.outbox.counts({ account: 'webhook:crm' })).toMatchObject({ failed: 1, sent: 1 }),
    );
  });
});

describe('only the operator', () => {
  it('shows a key for everything neither the endpoint, its jobs nor its operation', async () => {
    const hook = await receiver();
    const { horn, request, logs } = await serve({}, { plugins: [webhooks({ endpoints: { crm: hook.endpoint } })] });
    await request('/v1/courier/work/send', mail, { headers: { 'idempotency-key': 'one' } });
    await until(() => expect(hook.events).toHaveLength(1));
    for (const path of ['/v1/accounts', '/v1/outbox', '/v1/outbox/waiting', '/openapi.json']) {
      expect((await request(path)).text).not.toMatch(/webhook/i);
    }
    expect((await request('/v1/webhooks/webhook:crm/postWebhook', {})).status).toBe(404);
    const shown = inspect([logs, await horn.accounts.list(), await horn.outbox.list()], { depth: null });
    expect(shown).not.toContain(hook.endpoint.secret.slice(6));
  });

  it('signs no body that a caller made', async () => {
    const hook = await receiver();
    const { horn } = await started({ crm: hook.endpoint });
    const input = { type: 'outbox.sent', sealed: Buffer.from('{"id":"x","body":"{}"}').toString('base64') };
    const refusal = { code: 'forbidden' };
    await expect(horn.operations.call('webhook:crm', 'postWebhook', input)).rejects.toMatchObject(refusal);
    await expect(horn.outbox.add('webhook:crm', 'postWebhook', input)).rejects.toMatchObject(refusal);
    expect(hook).toMatchObject({ attempts: [], unverified: 0 });
  });

  it.each([
    [{ url: 'http://crm.example.com/' }, /https/],
    [{ url: 'https://user:hunter2@crm.example.com/' }, /password/],
    [{ secret: 'whsec_hunter2' }, /24 to 64 bytes/],
    [{ secret: undefined }, /secret/],
    [{ events: ['inbox.new'] }, /events/],
  ])('refuses %j without repeating a secret', (change, message) => {
    const endpoints = { crm: { url: 'https://crm.example.com/', secret: newSecret(), ...change } };
    expect(() => webhooks({ endpoints })).toThrow(message);
    expect(() => webhooks({ endpoints })).not.toThrow(/hunter2/);
  });
});
