import { createReadStream, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { createPosthorn, definePlugin, memoryStore, PosthornError } from 'posthorn';
import { describe, expect, test, vi } from 'vitest';
import { tempDir } from '../../support/process.js';
import { connected, drop, failureOf, hang, json, notes, testClock } from '../mock-service.js';

describe('a delivery that may have arrived', () => {
  const cutReply = (response) => response.writeHead(200, { 'content-length': 100 }).write('{', () => drop(response));
  test.each([
    ['a dropped connection', drop, 'network'],
    ['a reply cut short', cutReply, 'network'],
    ['a 500', json({}, 500), 'unavailable'],
    ['a 503 with Retry-After', json({}, 503, { 'retry-after': '1' }), 'unavailable'],
    ["a proxy's 408", json({}, 408), 'timeout'],
    ["a proxy's 499", json({}, 499), 'rejected'],
    ['a redirect', json({}, 307, { location: '/elsewhere' }), 'bad-response'],
    ['a success of the wrong shape', json({ nothing: true }), 'bad-response'],
    ['a reply that is not HTTP', (response) => response.socket.end('220 hello\r\n'), 'network'],
  ])('is unknown and not repeated after %s', async (_, reply, code) => {
    const { service, me } = await connected();
    service.replies.push(reply);
    const error = await failureOf(me.publish({ text: 'hi' }));
    expect(error).toBeInstanceOf(PosthornError);
    expect(error).toMatchObject({ code, delivery: 'unknown' });
    expect(service.requests).toHaveLength(1);
  });

  test('is unknown after a time-out', async () => {
    const { service, me } = await connected({ http: { timeoutMs: 500 } });
    service.replies.push(hang);
    expect(await failureOf(me.publish({ text: 'hi' }))).toMatchObject({ code: 'timeout', delivery: 'unknown' });
    await vi.waitFor(() => expect(service.requests).toHaveLength(1));
  });

  test('is unknown after an abort', async () => {
    const { service, me } = await connected();
    const stop = new AbortController();
    service.replies.push(() => stop.abort());
    const error = await failureOf(me.publish({ text: 'hi' }, { signal: stop.signal }));
    expect(error).toMatchObject({ code: 'aborted', delivery: 'unknown' });
  });

  test('cannot be repeated by a plugin', async () => {
    const again = definePlugin({ id: 'again', apiVersion: 1, wrap: (_, next) => next().catch(next) });
    const { service, me } = await connected({ plugins: [again] });
    service.replies.push(drop);
    expect(await failureOf(me.publish({ text: 'hi' }))).toMatchObject({ code: 'invalid-plugin', delivery: 'unknown' });
    expect(service.requests).toHaveLength(1);
  });

  test('is not called not-sent when a plugin fails after it', async () => {
    const wrap = async (_, next) => {
      await next();
      throw new PosthornError('rejected', 'audit log is full');
    };
    const { me } = await connected({ plugins: [definePlugin({ id: 'audit', apiVersion: 1, wrap })] });
    expect(await failureOf(me.publish({ text: 'hi' }))).toMatchObject({ delivery: 'unknown' });
  });

  test('is waited for by close', async () => {
    const { service, horn, me } = await connected();
    let closing: Promise<void> | undefined;
    service.replies.push((response) => {
      closing = horn.close();
      setTimeout(() => json({ id: 'late' })(response), 50);
    });
    expect(await me.publish({ text: 'hi' })).toEqual({ id: 'late' });
    await closing;
    expect(await failureOf(me.publish({ text: 'hi' }))).toMatchObject({ code: 'closed', delivery: 'not-sent' });
  });
});

describe('a delivery that certainly did not arrive', () => {
  test('is repeated after the wait that a 429 asks for, with the whole stream again', async () => {
    const { service, clock, me } = await connected();
    service.replies.push(json({}, 429, { 'retry-after': '7' }));
    const bytes = Buffer.alloc(2_500_000, 'posthorn');
    await me.publish({ text: 'hi', file: { content: Readable.from([bytes.subarray(0, 9), bytes.subarray(9)]) } });
    expect(service.requests.map(({ body }) => body.equals(bytes))).toEqual([true, true]);
    expect(clock.waits[0]).toBeGreaterThanOrEqual(7000);
  });

  test('is not waited for when the service asks for too long', async () => {
    const { service, clock, me } = await connected();
    service.replies.push(json({}, 429, { 'retry-after': new Date(clock.time + 3_600_000).toUTCString() }));
    const error = await failureOf(me.publish({ text: 'hi' }));
    expect(error).toMatchObject({ code: 'rate-limited', delivery: 'not-sent', retryable: true });
    expect(error.retryAfterMs).toBeGreaterThan(3_590_000);
    expect(clock.waits).toEqual([]);
  });

  test('is tried four times with growing waits when nothing listens', async () => {
    const clock = testClock();
    const horn = createPosthorn({ plugins: [notes('http://127.0.0.1:1')], store: memoryStore(), clock });
    await horn.accounts.add('me', { provider: 'notes', tokens: { accessToken: 'access-0' } });
    const error = await failureOf(horn.notes('me').publish({ text: 'hi' }));
    expect(error).toMatchObject({ code: 'network', delivery: 'not-sent' });
    expect(clock.waits.map((ms) => Math.floor(Math.log2(ms / 1000)))).toEqual([0, 1, 2]);
    await horn.close();
  });

  test('is not repeated after a 400', async () => {
    const { service, me } = await connected();
    service.replies.push(json({ error: 'no' }, 400));
    expect(await failureOf(me.publish({ text: 'hi' }))).toMatchObject({ code: 'rejected', delivery: 'not-sent' });
    expect(service.requests).toHaveLength(1);
  });

  test('makes no request for bad input, and names the cause', async () => {
    const { service, horn, me } = await connected();
    const dir = tempDir();
    writeFileSync(join(dir, 'big'), Buffer.alloc(4_000_001));
    const endless = async function* () {
      for (;;) yield Buffer.alloc(65_536);
    };
    const withFile = (file) => me.publish({ text: 'hi', file });
    const cases = [
      [() => me.publish({}), 'invalid-input', 'text: is required'],
      [() => me.publish({ text: 'hi', txet: 1 }), 'invalid-input', 'txet'],
      [() => me.publish('hi'), 'invalid-input', 'object'],
      [() => withFile({ path: join(dir, 'gone.pdf') }), 'file-not-found', 'gone.pdf'],
      [() => withFile({ content: createReadStream(join(dir, 'gone.pdf')) }), 'file-not-found', 'gone.pdf'],
      [() => withFile({ path: dir }), 'file-unreadable', 'folder'],
      [() => withFile({ path: join(dir, 'big') }), 'too-large', '4000000'],
      [() => withFile({ content: endless() }), 'too-large', '4000000'],
      [() => withFile({ content: '%%', encoding: 'base64' }), 'invalid-input', 'base64'],
      [() => horn.notes('nobody').publish({ text: 'hi' }), 'account-not-found', 'nobody'],
      [() => me.publish({ text: 'hi' }, { signal: AbortSignal.abort() }), 'aborted', 'aborted'],
      [
        () => horn.operations.call('me', 'publish', { text: 'hi', file: { path: join(dir, 'big') } }, { remote: true }),
        'forbidden',
        'remote',
      ],
    ];
    for (const [call, code, cause] of cases) {
      const message = expect.stringContaining(cause);
      expect(await failureOf(call())).toMatchObject({ code, message, delivery: 'not-sent' });
    }
    expect(service.requests).toEqual([]);
  });

  test('names the scope to add', async () => {
    const { service, me } = await connected({ tokens: { scopes: ['read'] } });
    const error = await failureOf(me.publish({ text: 'hi' }));
    expect(error).toMatchObject({ code: 'scope-missing', delivery: 'not-sent', details: { scopes: ['write'] } });
    expect(service.requests).toEqual([]);
  });
});

test('a read is repeated after any temporary failure, and has no delivery', async () => {
  const { service, me } = await connected();
  service.replies.push(drop, json({}, 502), json({ id: 'a' }), json({}, 404));
  expect(await me.read('a')).toEqual({ id: 'a' });
  const error = await failureOf(me.read('a'));
  expect([error.code, error.delivery]).toEqual(['not-found', undefined]);
});
