import { randomBytes } from 'node:crypto';
import { expect, test, vi } from 'vitest';
import { call, graphApi, mime, start } from './fixtures.js';

const to = (...addresses) => addresses.map((address) => ({ emailAddress: { address } }));
const message = { subject: 'Hi', toRecipients: to('bob@example.test') };
const asMime = { 'content-type': 'text/plain' };
const withScope = (box, name) => graphApi(box, box.microsoft.issueTokens({ scopes: [name] }).accessToken);
const pathOf = ({ id }) => `/me/messages/${encodeURIComponent(id)}`;
const codeOf = async (reply) => (await reply).data?.error?.code;

test('each method takes the scopes that Microsoft lists for it, and no other', async () => {
  const box = await start();
  const one = pathOf(await box.microsoft.receive(mime()));
  const shared = `/users/${box.microsoft.sharedAddress}`;
  for (const [line, body, expected] of [
    ['POST /me/sendMail', { message }, ['Send', 'Send.Shared']],
    ['POST /me/messages', message, ['ReadWrite']],
    ['GET /me/messages', undefined, ['ReadBasic', 'Read', 'Read.Shared', 'ReadWrite']],
    ['GET /me/messages?$search="hi"', undefined, ['Read', 'Read.Shared', 'ReadWrite']],
    [`GET ${one}/$value`, undefined, ['Read', 'Read.Shared', 'ReadWrite']],
    [`PATCH ${one}`, { isRead: true }, ['ReadWrite']],
    [`GET ${shared}/messages`, undefined, ['Read.Shared']],
    [`POST ${shared}/sendMail`, { message }, ['Send.Shared']],
    ['POST /users/boss@outlook.test/sendMail', { message }, []],
  ] as const) {
    const allowed: string[] = [];
    for (const name of ['Send', 'Send.Shared', 'ReadBasic', 'Read', 'Read.Shared', 'ReadWrite']) {
      if ((await withScope(box, `Mail.${name}`)(line, body)).status !== 403) allowed.push(name);
    }
    expect(allowed, line).toEqual(expected);
  }
  expect((await withScope(box, 'Mail.ReadBasic')(`GET ${one}`)).data).not.toHaveProperty('body');
});

test('sendMail takes MIME in base64, answers 202 with no body and strips Bcc', async () => {
  const box = await start();
  const api = graphApi(box);
  const source = mime({ Bcc: 'eve@example.test', 'Message-ID': '<mine@example.test>', 'X-Token': 't' });
  expect(await api('POST /me/sendMail', btoa(source), asMime)).toMatchObject({ status: 202, bytes: Buffer.alloc(0) });
  expect(box.mail).toMatchObject([
    {
      from: box.microsoft.address,
      recipients: ['bob@example.test', 'eve@example.test'],
      headers: { 'message-id': '<mine@example.test>' },
    },
  ]);
  expect(box.mail[0]?.raw.toString()).not.toContain('eve@');

  Object.assign(box.microsoft.quirks, { keepMessageId: false, sentLosesCustomHeaders: true });
  await api('POST /me/sendMail', btoa(source), asMime);
  await api('POST /me/sendMail', { message, saveToSentItems: false });
  expect(box.mail[1]?.headers['message-id']).not.toBe('<mine@example.test>');
  const { value } = (await api('GET /me/mailFolders/sentitems/messages?$select=internetMessageHeaders')).data;
  expect(value.map((copy) => copy.internetMessageHeaders)).toEqual([undefined, [{ name: 'X-Token', value: 't' }]]);
});

test('Windows-1252 is read as such on every Node release', async () => {
  const box = await start();
  const source = mime(
    { Subject: '=?windows-1252?Q?=80?=', 'Content-Type': 'text/plain; charset=windows-1252' },
    'It\x92s',
  );
  await graphApi(box)('POST /me/sendMail', btoa(source), asMime);
  expect(box.mail).toMatchObject([{ subject: '€', text: 'It’s\n' }]);
});

test('what Graph would refuse is refused, and nothing is sent', async () => {
  const box = await start();
  const api = graphApi(box);
  const headers = (...names) => ({ internetMessageHeaders: names.map((name) => ({ name, value: 'v' })) });
  for (const [change, code] of [
    [{ toRecipients: [] }, 'ErrorInvalidRecipients'],
    [{ toRecipients: to(...Array.from({ length: 501 }, (_, n) => `a${n}@example.test`)) }, 'ErrorTooManyRecipients'],
    [{ from: to('boss@outlook.test')[0] }, 'ErrorSendAsDenied'],
    [headers('List-Id'), 'InvalidInternetMessageHeader'],
    [headers(), 'InvalidInternetMessageHeaderCollection'],
    [headers(...[...'abcdef'].map((letter) => `x-${letter}`)), 'InvalidInternetMessageHeaderCollection'],
    [{ attachments: [{ name: 'a', contentBytes: 'AAAA' }] }, 'RequestBodyRead'],
    [{ body: { content: 'a'.repeat(4 * 1024 * 1024) } }, 'RequestEntityTooLarge'],
  ] as const) {
    expect(await codeOf(api('POST /me/sendMail', { message: { ...message, ...change } }))).toBe(code);
  }
  expect(await codeOf(api('POST /me/sendMail', mime(), asMime))).toBe('ErrorMimeContentInvalidBase64String');
  expect(box.mail).toEqual([]);
});

test("an id changes with a move unless it is immutable, and then a draft's id finds its Sent copy", async () => {
  const box = await start();
  const api = graphApi(box);
  const plain = { prefer: '' };
  const moving = pathOf((await api('POST /me/messages', message, plain)).data);
  expect((await api(`POST ${moving}/move`, { destinationId: 'archive' }, plain)).status).toBe(201);
  expect((await api(`GET ${moving}`, undefined, plain)).status).toBe(404);

  const draft = pathOf((await api('POST /me/messages', message)).data);
  box.setIndexLag(Number.POSITIVE_INFINITY);
  const sends = await Promise.all([api(`POST ${draft}/send`), api(`POST ${draft}/send`)]);
  expect([sends.map(({ status }) => status).sort(), box.mail.length]).toEqual([[202, 404], 1]);
  expect((await api(`GET ${draft}`)).status).toBe(404);
  box.microsoft.quirks.sentDraftsLinger = true;
  expect((await api(`GET ${draft}`)).data.isDraft).toBe(true);
  box.setIndexLag(0);
  expect((await api(`GET ${draft}`)).data.isDraft).toBe(false);
});

test('a reply stays in its thread, and takes a comment or a body but not both', async () => {
  const box = await start();
  const api = graphApi(box);
  const original = pathOf(
    await box.microsoft.receive(mime({ From: 'ada@example.test', 'Message-ID': '<a@example.test>' })),
  );
  const both = { comment: 'Yes', message: { body: { content: 'Yes' } } };
  expect(await codeOf(api(`POST ${original}/reply`, both))).toBe('SamePropertyContentConflictBody');
  expect((await api(`POST ${original}/reply`, { comment: 'Yes' })).status).toBe(202);
  expect(box.mail).toMatchObject([
    { recipients: ['ada@example.test'], headers: { 'in-reply-to': '<a@example.test>' } },
  ]);
  const { conversationId } = (await api(`GET ${original}`)).data;
  expect(await api(`POST ${original}/createReply`)).toMatchObject({
    status: 201,
    data: { isDraft: true, conversationId },
  });
});

test('categories can be filtered, and attachments expanded', async () => {
  const box = await start();
  const api = graphApi(box);
  const attachments = [{ '@odata.type': '#microsoft.graph.fileAttachment', name: 'a', contentBytes: 'AAAA' }];
  await api('POST /me/messages', message);
  await api('POST /me/messages', { ...message, attachments, categories: ['Red'] });
  const { value } = (
    await api("GET /me/messages?$filter=categories/any(c:c eq 'red')&$expand=attachments($select=name)")
  ).data;
  expect(value).toMatchObject([{ attachments: [{ name: 'a' }] }]);
  expect((await api('GET /me/messages?$expand=extensions')).status).toBe(400);
});

test('an upload session is for 3 MB or more, in order, on another origin and with no token', async () => {
  const box = await start();
  const api = graphApi(box);
  const content = randomBytes(3_000_000);
  const draft = pathOf((await api('POST /me/messages', message)).data);
  const open = (size) =>
    api(`POST ${draft}/attachments/createUploadSession`, {
      AttachmentItem: { attachmentType: 'file', name: 'a.bin', size },
    });
  expect(await codeOf(open(2_999_999))).toBe('ErrorAttachmentSizeShouldNotBeLessThanMinimumSize');
  expect(await codeOf(open(151 * 1024 * 1024))).toBe('ErrorMessageSizeExceeded');
  const { uploadUrl, nextExpectedRanges } = (await open(content.length)).data;
  expect([nextExpectedRanges, uploadUrl.startsWith(`${box.microsoft.options.endpoints.api}/`)]).toEqual([
    ['0-'],
    false,
  ]);
  const put = (from, end, more = {}) =>
    call('PUT', uploadUrl, content.subarray(from, end), {
      'content-type': 'application/octet-stream',
      'content-range': `bytes ${from}-${end - 1}/${content.length}`,
      ...more,
    });
  expect((await put(0, 1000, { authorization: 'Bearer any' })).status).toBe(401);
  expect(await codeOf(put(1000, 2000))).toBe('InvalidStart');
  expect((await put(0, 1000)).data.nextExpectedRanges).toEqual(['1000']);
  box.microsoft.quirks.chunkUnitBytes = 327_680;
  expect(await codeOf(put(1000, 2000))).toBe('InvalidContentRangeHeader');
  expect((await put(1000, content.length)).status).toBe(201);
  await api(`POST ${draft}/send`);
  expect(box.mail[0]?.attachments[0]?.content.equals(content)).toBe(true);
});

test("queries follow Graph's rules on order, quotes and search", async () => {
  const box = await start({ quirks: { microsoft: { emptyFirstPage: true } } });
  const api = graphApi(box);
  await box.microsoft.receive(mime({ Subject: "it's due" }));
  await box.microsoft.receive(mime());
  const list = (query) => api(`GET /me/messages?${new URLSearchParams(query)}`);
  const [$orderby, due] = ['receivedDateTime desc', "subject eq 'it''s due'"];
  expect(await codeOf(list({ $filter: due, $orderby }))).toBe('InefficientFilter');
  expect((await list({ $filter: "subject eq 'it's due'" })).status).toBe(400);
  expect(await codeOf(list({ $search: '"due"', $orderby }))).toBe('SearchWithOrderBy');
  expect(await codeOf(list({ $search: '"due"', $filter: due }))).toBe('SearchWithFilter');
  for (const query of [
    { $filter: `receivedDateTime ge 1970-01-01T00:00:00Z and ${due}`, $orderby },
    { $search: '"subject:due"' },
  ]) {
    const first = (await list(query)).data;
    expect(first.value).toEqual([]);
    expect((await api(`GET ${first['@odata.nextLink']}`)).data.value).toMatchObject([{ subject: "it's due" }]);
  }
});

test('delta follows one folder, may replay, and expires with a 410', async () => {
  const box = await start();
  const api = graphApi(box);
  const old = await box.microsoft.receive(mime());
  expect((await api('GET /me/messages/delta')).status).toBe(400);
  expect((await api('GET /me/mailFolders/inbox/messages/delta?$filter=isRead eq false')).status).toBe(400);
  const follow = (page) => api(`GET ${page.data['@odata.deltaLink']}`);
  const first = await api('GET /me/mailFolders/inbox/messages/delta');
  await api(`DELETE ${pathOf(old)}`);
  const fresh = await box.microsoft.receive(mime());
  const second = await follow(first);
  expect(second.data.value).toMatchObject([{ ...old, '@removed': {} }, fresh]);
  expect((await follow(second)).data.value).toEqual([]);
  box.microsoft.quirks.deltaReplays = true;
  expect((await follow(second)).data.value).toMatchObject([fresh]);
  box.microsoft.expireCursors();
  expect((await follow(second)).status).toBe(410);
});

test('a batch takes 20 calls, each with a status of its own', async () => {
  const box = await start();
  const batch = (length) =>
    graphApi(box)('POST /$batch', {
      requests: Array.from({ length }, (_, n) => ({ id: `${n}`, method: 'GET', url: '/me/messages' })),
    });
  expect((await batch(21)).status).toBe(400);
  box.fail({ fault: 'throttle', match: 'list' });
  expect((await batch(2)).data.responses).toMatchObject([
    { id: '1', status: 200 },
    { id: '0', status: 429, headers: { 'Retry-After': '1' } },
  ]);
});

test('a mailbox takes four requests at a time', async () => {
  const box = await start();
  const api = graphApi(box);
  box.fail({ fault: 'hang', times: 4 });
  for (let n = 0; n < 4; n++) api('GET /me/messages').catch(() => undefined);
  await vi.waitUntil(() => box.requests.length === 4, 30_000);
  expect(await codeOf(api(`GET /users/${box.microsoft.address}/messages`))).toBe('ApplicationThrottled');
  expect((await api(`GET /users/${box.microsoft.sharedAddress}/messages`)).status).toBe(200);
});

test.each([true, false])('10,000 recipients a day, with limits %s', async (limits) => {
  const box = await start({ limits });
  const toRecipients = to(...Array.from({ length: 500 }, (_, n) => `a${n}@example.com`));
  for (let n = 0; n < 21; n++) await graphApi(box)('POST /me/sendMail', { message: { toRecipients } });
  expect([box.mail.length, box.requests.at(-1)?.status]).toEqual(limits ? [20, 429] : [21, 202]);
});
