import { expect, test } from 'vitest';
import { askToken, graphApi, mime, start } from './fixtures.js';

const message = { subject: 'Hi', toRecipients: [{ emailAddress: { address: 'bob@example.test' } }] };
const immutable = { prefer: 'IdType="ImmutableId"' };
const pathOf = ({ id }) => `/me/messages/${encodeURIComponent(id)}`;

test('a soft break before a bare LF is misread', async () => {
  const box = await start();
  const source = 'To: bob@example.test\nContent-Transfer-Encoding: quoted-printable\n\nHel=\nlo\n';
  for (const text of [source, source.replaceAll('\n', '\r\n')]) {
    await graphApi(box)('POST /me/sendMail', btoa(text), { 'content-type': 'text/plain' });
  }
  expect(box.mail.map(({ text }) => text?.trim())).toEqual(['Hel=o', 'Hello']);
});

test('an invitation that is added as a file loses its method', async () => {
  const box = await start();
  const file = { name: 'a.ics', contentType: 'text/calendar; method=REQUEST', contentBytes: btoa('BEGIN:VCALENDAR') };
  const attachments = [{ '@odata.type': '#microsoft.graph.fileAttachment', ...file }];
  await graphApi(box)('POST /me/sendMail', { message: { ...message, attachments } });
  expect(String(box.mail[0]?.raw)).toContain('Content-Type: text/calendar\r\n');
});

test.each([
  [false, 1],
  [true, 2],
])('with resubmitsDrafts %s, a draft that is submitted twice goes out %i times', async (resubmitsDrafts, copies) => {
  const box = await start();
  const api = graphApi(box);
  box.microsoft.quirks.resubmitsDrafts = resubmitsDrafts;
  box.setIndexLag(Number.POSITIVE_INFINITY);
  const send = `POST ${pathOf((await api('POST /me/messages', message, immutable)).data)}/send`;
  await api(send);
  await api(send);
  expect(box.mail).toHaveLength(copies);
});

test('a search ignores the request for immutable ids, which translateExchangeIds gives', async () => {
  const box = await start();
  const api = graphApi(box);
  const { id } = await box.microsoft.receive(mime({ Subject: 'Wanted' }));
  const [found] = (await api('GET /me/messages?$search="Wanted"', undefined, immutable)).data.value;
  const body = { inputIds: [found.id], sourceIdType: 'restId', targetIdType: 'restImmutableEntryId' };
  expect(found.id).not.toBe(id);
  expect((await api('POST /me/translateExchangeIds', body)).data.value).toEqual([{ sourceId: found.id, targetId: id }]);
});

test('with equalsMissesColleagues, only startswith finds a sender of the tenant', async () => {
  const box = await start();
  box.microsoft.quirks.equalsMissesColleagues = true;
  await box.microsoft.receive(mime({ From: 'bo@outlook.test' }));
  const count = async (filter) => (await graphApi(box)(`GET /me/messages?$filter=${filter}`)).data.value.length;
  expect(await count("from/emailAddress/address eq 'bo@outlook.test'")).toBe(0);
  expect(await count("startswith(from/emailAddress/address,'bo@outlook.test')")).toBe(1);
});

test.each([
  ['all', 'newest', 200],
  ['three-generations', 'newest', 410],
  ['three-generations', 'first', 200],
  ['three-rounds', 'first', 410],
] as const)('with deltaLinksKept %s, after rounds from the %s link the first gets %i', async (kept, from, status) => {
  const box = await start();
  box.microsoft.quirks.deltaLinksKept = kept;
  const ask = (query) => graphApi(box)(`GET /me/mailFolders/inbox/messages/delta${query}`);
  const next = async (query) => new URL((await ask(query)).data['@odata.deltaLink']).search;
  const first = await next('');
  let newest = first;
  for (let round = 0; round < 3; round++) newest = await next(from === 'first' ? first : newest);
  expect((await ask(first)).status).toBe(status);
});

test('.default is named beside the single scopes, and refused beside them', async () => {
  const box = await start();
  const { refreshToken } = box.microsoft.issueTokens({ scopes: ['Mail.Send'] });
  const refresh = (scope) =>
    askToken(box.microsoft.options, { grant_type: 'refresh_token', refresh_token: refreshToken, scope });
  const { scope } = (await refresh('https://graph.microsoft.com/.default')).data;
  expect(scope).toBe('https://graph.microsoft.com/Mail.Send https://graph.microsoft.com/.default');
  expect((await refresh(scope)).data.error_codes).toEqual([70011]);
});
