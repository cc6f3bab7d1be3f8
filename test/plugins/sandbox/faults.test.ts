import { connect } from 'node:net';
import { sandbox } from 'posthorn/sandbox';
import { describe, expect, test, vi } from 'vitest';
import { askToken, call, gmailApi, graphApi, mime, start } from './fixtures.js';

const base64 = (encoding) => Buffer.from(mime()).toString(encoding);
let posted = 0;

const senders = {
  google: (box) => gmailApi(box)('POST /messages/send', { raw: base64('base64url') }),
  microsoft: (box) => graphApi(box)('POST /me/sendMail', base64('base64'), { 'content-type': 'text/plain' }),
  twitter: ({ twitter }) =>
    call(
      'POST',
      `${twitter.options.endpoints.api}/2/tweets`,
      { text: `No ${posted++}` },
      {
        authorization: `Bearer ${twitter.issueTokens().accessToken}`,
      },
    ),
};
const arrived = (box) => box.mail.length + box.posts.length;

describe.each([
  { service: 'google', accepted: 200, throttled: 403 },
  { service: 'microsoft', accepted: 202, throttled: 429 },
  { service: 'twitter', accepted: 201, throttled: 429 },
] as const)('$service', ({ service, accepted, throttled }) => {
  const send = senders[service];

  test('each fault answers as its name says, does the work or not, and is then spent', async () => {
    const box = await start();
    for (const [fault, answer, delivered] of [
      ['throttle', throttled, 0],
      ['daily-cap', 429, 0],
      ['server-error', 503, 0],
      ['error', service === 'twitter' ? 403 : 400, 0],
      ['accept-then-error', 503, 1],
      ['drop', 'cut', 0],
      ['accept-then-drop', 'cut', 1],
      ['delay', accepted, 1],
    ] as const) {
      const before = arrived(box);
      box.fail({ fault, service, delayMs: 1 });
      const got = await send(box).then(
        ({ status }) => status,
        () => 'cut',
      );
      expect([fault, got, arrived(box) - before]).toEqual([fault, answer, delivered]);
      expect(box.requests.at(-1)).toMatchObject({ service, fault, status: answer === 'cut' ? 0 : answer });
      expect((await send(box)).status).toBe(accepted);
    }
  });

  test.each([
    ['hang', 0],
    ['accept-then-hang', 1],
  ] as const)('%s gives no answer until the sandbox closes', async (fault, delivered) => {
    const box = await start();
    box.fail({ fault });
    const hanging = send(box).then(
      () => 'answered',
      () => 'cut',
    );
    await vi.waitUntil(() => box.requests.length === 1 && arrived(box) === delivered, 30_000);
    expect((await send(box)).status).toBe(accepted);
    await box.close();
    expect([await hanging, arrived(box)]).toEqual(['cut', delivered + 1]);
  });
});

test('a wait is asked for where each vendor puts it', async () => {
  const box = await start();
  box.fail({ fault: 'daily-cap', service: 'google' });
  const capped = await senders.google(box);
  expect(capped.data.error.message).toMatch(/^User-rate limit exceeded\. +Retry after \d{4}-\S+Z \(Mail sending\)$/);
  expect(capped.headers['retry-after']).toBeUndefined();
  box.fail({ fault: 'throttle', service: 'microsoft', retryAfterMs: 1500 });
  expect((await senders.microsoft(box)).headers['retry-after']).toBe('1.5');
});

test("`code` gives a vendor's own error", async () => {
  const box = await start();
  const refresh = (vendor) =>
    askToken(vendor.options, { grant_type: 'refresh_token', refresh_token: vendor.issueTokens().refreshToken });
  box.fail({ fault: 'error', match: 'token', code: 'invalid_rapt' });
  expect((await refresh(box.google)).data).toMatchObject({ error: 'invalid_grant', error_subtype: 'invalid_rapt' });
  box.fail({ fault: 'error', match: 'token', code: 50076 });
  expect((await refresh(box.microsoft)).data).toMatchObject({ error: 'interaction_required', error_codes: [50076] });
  box.fail({ fault: 'error', code: 'domainPolicy' });
  expect((await senders.google(box)).data.error).toMatchObject({ code: 403, errors: [{ reason: 'domainPolicy' }] });
  box.fail({ fault: 'error', code: 'ErrorQuotaExceeded' });
  expect((await senders.microsoft(box)).status).toBe(507);
});

test('a fault meets only the requests that it names', async () => {
  const box = await start();
  const api = gmailApi(box);
  const statuses = async (...lines) => {
    const seen: number[] = [];
    for (const line of lines) seen.push((await api(line)).status);
    return seen;
  };
  box.fail({ fault: 'server-error', match: 'list', skip: 1, times: 2, status: 502 });
  const list = 'GET /messages';
  expect(await statuses(list, 'GET /profile', list, list, list)).toEqual([200, 200, 502, 502, 200]);
  box.fail({ fault: 'server-error', match: /^GET .*q=x$/g, times: 2 });
  expect(await statuses(list, `${list}?q=x`, `${list}?q=x`)).toEqual([200, 503, 503]);
  box.fail({ fault: 'server-error', service: 'microsoft' });
  box.fail({ fault: 'daily-cap' });
  expect(await statuses(list)).toEqual([200]);

  box.fail({ fault: 'server-error', times: Number.POSITIVE_INFINITY });
  const form = { grant_type: 'refresh_token', refresh_token: box.google.issueTokens().refreshToken };
  expect((await askToken(box.google.options, form)).status).toBe(200);
  expect(await statuses(list, list)).toEqual([503, 503]);
  box.clearFaults();
  expect(await statuses(list)).toEqual([200]);
});

test('the seed decides which requests meet a chance fault', async () => {
  async function run(seed) {
    const box = await start({ seed });
    box.fail({ fault: 'server-error', probability: 0.5 });
    for (let n = 0; n < 20; n++) await gmailApi(box)('GET /profile');
    return box.requests.map(({ status }) => status);
  }
  const first = await run(7);
  expect(new Set(first)).toEqual(new Set([200, 503]));
  expect(await run(7)).toEqual(first);
  expect(await run(8)).not.toEqual(first);
});

test('a slip in a test is refused by name', async () => {
  const box = await start();
  const untyped = (value) => value;
  for (const [slip, named] of [
    [() => box.fail(untyped({ fault: 'explode' })), /fault/],
    [() => box.fail(untyped({ fault: 'drop', time: 2 })), /time/],
    [() => box.fail({ fault: 'drop', match: 'sned' }), /"sned".* send,/],
    [() => box.fail({ fault: 'drop', service: 'twitter', match: 'send' }), /twitter is called "send".* post,/],
    [() => box.setIndexLag(-1), /index lag/],
    [() => box.google.issueTokens({ scopes: ['gmail.send'] }), /No such scope/],
    [() => box.microsoft.issueTokens({ scopes: ['Mail.Snd'] }), /No such scope/],
    [() => box.google.receive(mime(), untyped({ fodler: 'x' })), /fodler/],
    [() => box.openBrowser('http://127.0.0.1:1/authorize'), /not part of this sandbox/],
    [() => sandbox(untyped({ limit: true })), /limit/],
    [() => sandbox(untyped({ quirks: { google: { keepMessageID: true } } })), /keepMessageID/],
  ] as const) {
    await expect(async () => slip()).rejects.toMatchObject({
      code: 'invalid-input',
      message: expect.stringMatching(named),
    });
  }
});

test('a port in use is named, and closing frees the port', async () => {
  const box = await start();
  const port = Number(new URL(box.url).port);
  await expect(sandbox({ port })).rejects.toMatchObject({
    code: 'invalid-config',
    message: expect.stringContaining(`${port}`),
  });
  const idle = connect(port, '127.0.0.1').on('error', () => undefined);
  const ended = new Promise((resolve) => idle.resume().on('close', resolve));
  await box.close();
  await ended;
  expect((await start({ port })).url).toBe(box.url);
});
