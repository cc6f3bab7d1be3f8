import { once } from 'node:events';
import { createServer } from 'node:http';
import { json } from 'node:stream/consumers';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { get } from './fixtures.js';
import { accountPassword, dial, serve } from './mock-provider.js';

const message = { to: 'ada@example.com', subject: 'Hi', text: 'Hello' };
const work = '/v1/courier/work';

describe('a call', () => {
  test('gives its result, with attachments taken as base64', async () => {
    const { request, seen } = await serve();
    const attachments = [{ filename: 'a.bin', content: 'AP8A', encoding: 'base64' }];
    const reply = await request(`${work}/send`, { ...message, attachments });
    expect(reply).toMatchObject({ status: 200, json: { id: 'm1', accepted: ['ada@example.com'] } });
    expect(seen.mail).toMatchObject([{ account: 'work', raw: expect.stringContaining('\r\nAP8A') }]);
  });

  test.each([1, 2, 3, 100_001])('gives bytes and a stream of %i bytes as base64', async (size) => {
    const { request } = await serve();
    const { json } = await request(`${work}/download`, { size });
    expect(json).toEqual({ head: 'AP8=', body: Buffer.alloc(size, 'x').toString('base64') });
  });

  test('pages by cursor', async () => {
    const { request } = await serve();
    expect((await request(`${work}/numbers`, '')).json).toEqual({ items: [1, 2], cursor: '2' });
    expect((await request(`${work}/numbers`, { cursor: '2', limit: 9 })).json).toEqual({ items: [3, 4, 5] });
  });

  test('reaches an account whose name needs encoding', async () => {
    const { request, horn } = await serve();
    await horn.accounts.add('büro@x.test', { provider: 'courier', password: 'p' });
    expect((await request(`/v1/courier/${encodeURIComponent('büro@x.test')}/echo`, { name: 'a' })).status).toBe(200);
  });

  test.each([
    ['UTF-8 with a mark', Buffer.from('\ufeff{"name":"café"}'), 'application/json'],
    ['UTF-16', Buffer.from('\ufeff{"name":"café"}', 'utf16le'), 'application/json'],
    ['a declared code page', Buffer.from('{"name":"café"}', 'latin1'), 'application/json; charset=ISO-8859-1'],
  ])('may be written in %s', async (_, body, type) => {
    const { request } = await serve();
    expect((await request(`${work}/echo`, body, { headers: { 'content-type': type } })).json).toEqual({ name: 'café' });
  });

  test('is refused by name when it is wrong', async () => {
    const { request, seen } = await serve();
    const cases = [
      [`${work}/send`, { ...message, bbc: 'x' }, 400, /bbc/],
      [`${work}/send`, '{"to":', 400, /not JSON/],
      [`${work}/send`, '[]', 400, /object/],
      [`${work}/send`, Buffer.from('{"text":"caf\xe9"}', 'latin1'), 400, /not UTF-8/],
      [`${work}/send`, '['.repeat(100), 413, /nested/],
      [`${work}/send?when=2030`, message, 400, /"when"/],
      [`${work}/send?at=2030-01-02T09:00`, message, 400, /zone/],
      [`${work}/echo?at=2030-01-02T09:00:00Z`, { name: 'a' }, 400, /"at"/],
      [`${work}/send`, undefined, 405, /POST/],
      [`${work}/constructor`, {}, 404, /no such route/],
      ['/v1/courier/nobody/send', message, 404, /nobody/],
      ['/v1/courier/%ff/send', message, 400, /percent-encoded/],
    ];
    for (const [path, body, status, text] of cases) {
      const { json, ...reply } = await request(path, body);
      expect([path, reply.status, json.error.message]).toEqual([path, status, expect.stringMatching(text)]);
    }
    expect(seen.mail).toEqual([]);
  });

  test.each([
    [{ code: 'rate-limited', retryAfterMs: 1500, delivery: 'not-sent' }, 429, '2'],
    [{ code: 'login-required', delivery: 'not-sent' }, 424, null],
    [{ code: 'network', delivery: 'not-sent' }, 502, null],
    [{ code: 'network', delivery: 'unknown' }, 500, null],
    [{ code: 'of-a-stranger', delivery: 'not-sent' }, 422, null],
  ])('that fails with %j answers %i', async (error, status, retryAfter) => {
    const reply = await (await serve()).request(`${work}/fail`, error);
    expect([reply.status, reply.headers.get('retry-after')]).toEqual([status, retryAfter]);
    expect(reply.json.error).toMatchObject(error);
  });

  test('that crashes tells only the log why, also from the outbox', async () => {
    const { request, logs, horn } = await serve();
    const direct = await request(`${work}/fail`, {});
    expect(direct).toMatchObject({ status: 500, json: { error: { code: 'internal' } } });
    expect(JSON.stringify(logs)).toContain('/srv/private');
    const { json } = await request(`${work}/fail`, {}, { headers: { 'idempotency-key': 'k' } });
    await vi.waitFor(async () => expect((await horn.outbox.get(json.id)).error).toBeDefined(), 30_000);
    expect(direct.text + (await request(`/v1/outbox/${json.id}`)).text).not.toContain('/srv');
  });
});

describe('the outbox', () => {
  test('sends once for one Idempotency-Key, and refuses it for other content', async () => {
    const { request, seen } = await serve();
    const send = (body, key = 'order-7') => request(`${work}/send`, body, { headers: { 'idempotency-key': key } });
    const replies = await Promise.all([send(message), send(message), send(message, '"order-7"')]);
    const { id } = replies[0].json;
    expect(replies.map(({ status, json }) => [status, json.id])).toEqual(Array(3).fill([202, id]));
    const { pathname } = new URL(replies[0].headers.get('location'), `http://host${work}/send`);
    await vi.waitFor(async () => expect((await request(pathname)).json.state).toBe('sent'), 30_000);
    expect((await send(message)).json).toMatchObject({ id, state: 'sent', output: { id: 'm1' } });
    expect((await send({ ...message, text: 'Other' })).status).toBe(409);
    expect((await send(message, '')).status).toBe(400);
    expect(seen.mail).toHaveLength(1);
  });

  test('holds a scheduled message until it is cancelled or asked for', async () => {
    const { request, seen } = await serve();
    const schedule = async () => (await request(`${work}/send?at=2099-01-02T09:00:00+01:00`, message)).json;
    const [first, second] = [await schedule(), await schedule()];
    expect(first).toMatchObject({ state: 'queued', dueAt: '2099-01-02T08:00:00.000Z' });
    const page = (await request('/v1/outbox?state=queued&limit=1')).json;
    const rest = (await request(`/v1/outbox?state=queued&cursor=${encodeURIComponent(page.cursor)}`)).json;
    expect([...page.items, ...rest.items].map(({ id }) => id).sort()).toEqual([first.id, second.id].sort());
    expect((await request(`/v1/outbox/${first.id}/cancel`, '')).json.state).toBe('cancelled');
    expect((await request(`/v1/outbox/${first.id}/retry`, '')).status).toBe(409);
    expect(seen.mail).toEqual([]);
    await request(`/v1/outbox/${second.id}/retry`, '');
    await vi.waitFor(() => expect(seen.mail).toHaveLength(1), 30_000);
  });

  test('is left to another worker when told so', async () => {
    const { request, horn, seen, running } = await serve({ worker: false });
    const { json } = await request(`${work}/send`, message, { headers: { 'idempotency-key': 'k' } });
    await running.close();
    expect((await horn.outbox.get(json.id)).attempts).toBe(0);
    await horn.outbox.drain();
    expect(seen.mail).toHaveLength(1);
  });
});

describe('a stream', () => {
  test('is server-sent events, with an end', async () => {
    const { request } = await serve();
    const { text, headers } = await request(`${work}/ticks`, { count: 2, padding: 1 });
    expect(headers.get('content-type')).toBe('text/event-stream');
    expect(text).toBe(
      'data: {"tick":1,"padding":"\\n"}\n\ndata: {"tick":2,"padding":"\\n"}\n\nevent: end\ndata: {}\n\n',
    );
    expect((await request(`${work}/ticks`, { count: 'two' })).status).toBe(400);
  });

  const listen = ({ port, secret }, input) => {
    const client = dial(port());
    const body = JSON.stringify(input);
    const head = `POST ${work}/ticks HTTP/1.1\r\nHost: a\r\nAuthorization: Bearer ${secret}`;
    client.socket.write(`${head}\r\nContent-Length: ${body.length}\r\n\r\n${body}`);
    return client;
  };

  test('is not read ahead of a client that has stalled, and ends when it goes', async () => {
    const served = await serve();
    const { socket } = listen(served, { count: 10_000, padding: 500_000 });
    socket.pause();
    await vi.waitFor(() => expect(served.seen.streamsOpen).toBe(1), 30_000);
    for (let turn = 0; turn < 100; turn++) expect((await served.request('/health')).status).toBe(200);
    expect(served.seen.ticks).toBeLessThan(40);
    socket.destroy();
    await vi.waitFor(() => expect(served.seen.streamsOpen).toBe(0), 30_000);
  });

  test('ends when its key is revoked', async () => {
    const served = await serve();
    const { until } = listen(served, { count: 1e9, padding: 1000 });
    await until(/"tick":1,/);
    await served.horn.server.keys.revoke('key0');
    expect(await until(/event: error\ndata: .*\n/)).toContain('"code":"unauthorized"');
  });

  test('is told when the server stops', async () => {
    const served = await serve({ limits: { stopTimeoutMs: 600_000 } });
    const { until } = listen(served, { count: 1, stay: true });
    await until(/"tick":1,/);
    await served.running.close();
    expect(await until(/event: error\ndata: .*\n/)).toContain('"code":"closed"');
  });
});

test('accounts are listed without their secrets', async () => {
  const { request, keyFor } = await serve();
  const reply = await request('/v1/accounts', undefined, { key: await keyFor(['home'], ['send']) });
  expect(reply.json.items).toEqual([
    { name: 'home', provider: 'courier', address: 'home@example.com', status: 'ready' },
  ]);
  expect(reply.text).not.toContain(accountPassword);
});

test('metrics count calls, refusals and jobs, for a key that may read them', async () => {
  const { request, keyFor } = await serve();
  await request(`${work}/echo`, { name: 'a' });
  await request(`${work}/send?at=2099-01-01T00:00:00Z`, message);
  expect((await request('/metrics', undefined, { key: await keyFor(['*'], ['send']) })).status).toBe(403);
  const lines = (await request('/metrics', undefined, { key: await keyFor(['*'], ['metrics']) })).text.split('\n');
  expect(lines).toEqual(
    expect.arrayContaining([
      'posthorn_calls_total{provider="courier",operation="echo",code="ok"} 1',
      'posthorn_call_duration_seconds_bucket{provider="courier",operation="echo",le="+Inf"} 1',
      'posthorn_refusals_total{code="forbidden"} 1',
      'posthorn_outbox_jobs{state="queued"} 1',
      'posthorn_accounts{status="ready"} 2',
    ]),
  );
  expect(lines.filter((line) => !/^(# (HELP|TYPE) \w+ .+|\w+(\{(\w+="[^"]*",?)+\})? [\d.e-]+)$/.test(line))).toEqual([
    '',
  ]);
});

test.each(['unread', 'parsed'])('the handler works under a path of another server, with the body %s', async (body) => {
  const { horn, secret, running, seen } = await serve();
  await running.close();
  const own = createServer(async (request, response) => {
    request.url = request.url?.replace('/mail', '');
    if (body === 'parsed') Object.assign(request, { body: await json(request) });
    await horn.server.handler(request, response);
  });
  onTestFinished(() => void own.close());
  await once(own.listen(0, '127.0.0.1'), 'listening');
  const post = (headers) =>
    get(Object(own.address()).port, `/mail${work}/send`, { method: 'POST', body: JSON.stringify(message), headers });
  expect((await post({})).status).toBe(401);
  const reply = await post({ authorization: `Bearer ${secret}`, 'idempotency-key': 'k' });
  const { pathname } = new URL(reply.headers.location, `http://host/mail${work}/send`);
  expect(pathname).toBe(`/mail/v1/outbox/${JSON.parse(reply.text).id}`);
  await vi.waitFor(() => expect(seen.mail).toHaveLength(1), 30_000);
});
