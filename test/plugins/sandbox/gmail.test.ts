import { expect, test } from 'vitest';
import { call, gmailApi, later, mime, start, withFile } from './fixtures.js';

const raw = (message = mime()) => ({ raw: Buffer.from(message).toString('base64url') });
const withScope = (box, name) =>
  gmailApi(box, box.google.issueTokens({ scopes: [`https://www.googleapis.com/auth/gmail.${name}`] }).accessToken);
const uploadUrl = (box, type) =>
  `${box.google.options.endpoints.api}/upload/gmail/v1/users/me/messages/send?uploadType=${type}`;

test('each method takes the scopes that Google lists for it, and no other', async () => {
  const box = await start();
  const { id } = await box.google.receive(mime());
  for (const [line, body, expected] of [
    ['POST /messages/send', raw(), ['send', 'compose', 'modify']],
    ['POST /drafts', { message: raw() }, ['compose', 'modify']],
    ['GET /profile', undefined, ['compose', 'modify', 'readonly', 'metadata']],
    ['GET /messages', undefined, ['modify', 'readonly', 'metadata']],
    ['GET /messages?q=hi', undefined, ['modify', 'readonly']],
    [`GET /messages/${id}?format=metadata`, undefined, ['modify', 'readonly', 'metadata']],
    [`GET /messages/${id}?format=raw`, undefined, ['modify', 'readonly']],
    [`POST /messages/${id}/trash`, undefined, ['modify']],
    ['POST /labels', { name: 'Work' }, ['modify', 'labels']],
    [`DELETE /messages/${id}`, undefined, []],
  ] as const) {
    const allowed: string[] = [];
    for (const name of ['send', 'compose', 'modify', 'readonly', 'metadata', 'labels']) {
      if ((await withScope(box, name)(line, body)).status !== 403) allowed.push(name);
    }
    expect(allowed, line).toEqual(expected);
  }
  expect((await gmailApi(box)(`DELETE /messages/${id}`)).status).toBe(204);
});

test('an attachment is outside the scope for headers altogether', async () => {
  const box = await start();
  const { id } = await box.google.receive(withFile);
  const { data } = await withScope(box, 'metadata')(`GET /messages/${id}/attachments/any`);
  expect(data.error).toMatchObject({ code: 403, errors: [{ reason: 'insufficientPermissions' }] });
});

test("a token opens its own user's mailbox at its own vendor", async () => {
  const box = await start();
  for (const token of [
    'made-up',
    box.microsoft.issueTokens().accessToken,
    box.google.issueTokens({ expiresInMs: 0 }).accessToken,
  ]) {
    expect((await gmailApi(box, token)('GET /profile')).status).toBe(401);
  }
  const other = `${box.google.options.endpoints.api}/gmail/v1/users/other@gmail.test/profile`;
  expect((await gmailApi(box)(`GET ${other}`)).status).toBe(403);
});

test('sending rewrites From and Message-ID, and keeps Bcc in the Sent copy only', async () => {
  const box = await start();
  const api = gmailApi(box);
  const message = mime({ Bcc: 'eve@gmail.test', 'Message-ID': '<mine@example.test>', 'X-Token': 't' });
  const { id } = (await api('POST /messages/send', raw(message))).data;
  expect(box.mail).toMatchObject([{ from: box.google.address, recipients: ['bob@example.test', 'eve@gmail.test'] }]);
  expect(box.mail[0]?.raw.toString()).not.toMatch(/eve@|mine@/);
  const copy = Buffer.from((await api(`GET /messages/${id}?format=raw`)).data.raw, 'base64url').toString();
  expect(copy).toMatch(/Bcc: eve@gmail.test\r\nX-Token: t\r\n/);
  expect((await api('GET /messages?q=X-Token:t')).data).toEqual({ resultSizeEstimate: 0 });
  const eve = gmailApi(box, box.google.issueTokens({ address: 'eve@gmail.test' }).accessToken);
  expect((await eve('GET /messages?labelIds=INBOX&labelIds=UNREAD')).data.messages).toHaveLength(1);

  Object.assign(box.google.quirks, { keepMessageId: true, rewriteFrom: false });
  await api('POST /messages/send', raw(message));
  expect(box.mail[1]).toMatchObject({ from: 'ann@example.test', headers: { 'message-id': '<mine@example.test>' } });
});

test('what Gmail would refuse is refused, and nothing is sent', async () => {
  const box = await start({ quirks: { google: { jsonLimitBytes: 20_000 } } });
  const api = gmailApi(box);
  const crowd = Array.from({ length: 501 }, (_, n) => `a${n}@example.test`).join(',\r\n ');
  for (const [body, status] of [
    [{ raw: Buffer.from(mime({}, '???>>>???')).toString('base64') }, 400],
    [{}, 400],
    [raw('Subject: Hi\r\n\r\nNobody'), 400],
    [raw(mime({ To: 'bob' })), 400],
    [raw(mime({ To: crowd })), 400],
    [{ ...raw(), threadId: 'none' }, 404],
    [raw(mime({}, 'a'.repeat(20_000))), 413],
  ] as const) {
    expect((await api('POST /messages/send', body)).status).toBe(status);
  }
  expect((await api(`POST ${uploadUrl(box, 'media')}`, mime(), { 'content-type': 'text/plain' })).status).toBe(400);
  const declared = { 'x-upload-content-type': 'message/rfc822', 'x-upload-content-length': '36700161' };
  expect((await api(`POST ${uploadUrl(box, 'resumable')}`, undefined, declared)).status).toBe(413);
  expect(box.mail).toEqual([]);
});

test('a resumable upload takes whole chunks in order, answers a probe and sends once', async () => {
  const box = await start();
  const unit = 262_144;
  const text = 'a line\r\n'.repeat(40_000);
  const bytes = Buffer.from(mime({}, text));
  const begun = await gmailApi(box)(`POST ${uploadUrl(box, 'resumable')}`, undefined, {
    'x-upload-content-type': 'message/rfc822',
  });
  const put = (range, body?) =>
    call('PUT', begun.headers.location, body, { 'content-range': `bytes ${range}/${bytes.length}` });
  const chunk = (from, to) => put(`${from}-${to - 1}`, bytes.subarray(from, to));
  expect((await chunk(0, 1000)).status).toBe(400);
  expect((await chunk(unit, bytes.length)).status).toBe(400);
  expect(await chunk(0, unit)).toMatchObject({ status: 308, headers: { range: 'bytes=0-262143' } });
  box.google.quirks.bareRange = true;
  expect(await put('*')).toMatchObject({ status: 308, headers: { range: '0-262143' } });

  box.fail({ fault: 'accept-then-drop', match: 'send' });
  await expect(chunk(unit, bytes.length)).rejects.toMatchObject({ cause: { code: 'UND_ERR_SOCKET' } });
  expect(await put('*')).toMatchObject({ status: 200, data: { labelIds: ['SENT'] } });
  expect((await chunk(unit, bytes.length)).status).toBe(200);
  expect(box.mail.map(({ raw: sent }) => sent.toString().includes(text))).toEqual([true]);
  box.google.quirks.forgetFinishedUploads = true;
  expect((await put('*')).status).toBe(404);
});

test('a draft keeps its id while its message changes, and of two racing sends one wins', async () => {
  const box = await start({ quirks: { google: { draftsLoseCustomHeaders: true } } });
  const api = gmailApi(box);
  const { id, message } = (await api('POST /drafts', { message: raw() })).data;
  const updated = (await api(`PUT /drafts/${id}`, { message: raw(mime({ 'X-Token': 't' })) })).data;
  expect([updated.id, updated.message.id === message.id]).toEqual([id, false]);
  const sends = await Promise.all([api('POST /drafts/send', { id }), api('POST /drafts/send', { id })]);
  expect(sends.map(({ status }) => status).sort()).toEqual([200, 404]);
  expect(box.mail.map(({ headers }) => 'x-token' in headers)).toEqual([false]);
});

test('joining a thread takes its id, both reply headers and the subject', async () => {
  const box = await start();
  const { id: threadId } = await box.google.receive(mime({ 'Message-ID': '<a@x>' }));
  const joins = async (fields, more: object = { threadId }) =>
    (await gmailApi(box)('POST /messages/send', { ...raw(mime(fields)), ...more })).data.threadId === threadId;
  const reply = { Subject: 'Re: Hi', 'In-Reply-To': '<a@x>', References: '<a@x>' };
  expect(await joins(reply)).toBe(true);
  expect(await joins(reply, {})).toBe(false);
  expect(await joins({ ...reply, Subject: 'Other' })).toBe(false);
  expect(await joins({ 'In-Reply-To': '<a@x>' })).toBe(false);
});

test('lists page newest first, take dates as Pacific, and leave out spam and what is not indexed', async () => {
  const box = await start();
  const api = gmailApi(box);
  const file = async (at, more = {}, message = mime()) =>
    (await box.google.receive(message, { receivedAt: new Date(at), ...more })).id;
  const early = await file('2026-01-10T07:59Z');
  const late = await file('2026-01-10T08:01Z', { unread: false }, withFile);
  const spam = await file('2026-01-11', { folder: 'spam' });
  const ids = async (query) =>
    (await api(`GET /messages?${new URLSearchParams(query)}`)).data.messages?.map(({ id }) => id);
  expect(await ids({})).toEqual([late, early]);
  expect(await ids({ includeSpamTrash: true })).toEqual([spam, late, early]);
  expect(await ids({ q: 'after:2026/01/10' })).toEqual([late]);
  expect(await ids({ q: 'from:ann -has:attachment is:unread' })).toEqual([early]);
  const { nextPageToken: pageToken } = (await api('GET /messages?maxResults=1')).data;
  await file('2026-02-01');
  expect(await ids({ pageToken })).toEqual([early]);

  box.setIndexLag(Number.POSITIVE_INFINITY);
  const { id } = (await api('POST /messages/send', raw())).data;
  expect((await api('GET /messages?labelIds=SENT&fields=messages')).status).toBe(204);
  expect((await api(`GET /messages/${id}`)).status).toBe(200);
  box.setIndexLag(0);
  expect(await ids({ labelIds: 'SENT' })).toEqual([id]);
});

test('a history id that is too old is a 404', async () => {
  const box = await start();
  const api = gmailApi(box);
  const { historyId } = (await api('GET /profile')).data;
  expect((await api(`GET /history?startHistoryId=${historyId}`)).data).toEqual({ historyId });
  box.google.expireCursors();
  expect((await api(`GET /history?startHistoryId=${historyId}`)).status).toBe(404);
});

test('a batch takes 100 calls and charges each against 6,000 units a minute', async () => {
  const box = await start({ limits: true });
  const { id } = await box.google.receive(mime());
  const api = gmailApi(box);
  const part = `--b\r\nContent-Type: application/http\r\n\r\nGET /gmail/v1/users/me/messages/${id}\r\n\r\n`;
  const batch = (count) =>
    api(`POST ${box.google.options.endpoints.api}/batch/gmail/v1`, `${part.repeat(count)}--b--`, {
      'content-type': 'multipart/mixed; boundary=b',
    });
  later(0);
  expect((await batch(101)).status).toBe(400);
  expect((await batch(100)).bytes.toString().match(/HTTP\/1.1 200/g)).toHaveLength(100);
  expect((await api('GET /profile')).data.error).toMatchObject({
    code: 403,
    errors: [{ reason: 'rateLimitExceeded' }],
  });
  later(60_000);
  expect((await api('GET /profile')).status).toBe(200);
});
