import { once } from 'node:events';
import { createServer, get } from 'node:http';
import { expect, onTestFinished, test } from 'vitest';
import { gmailApi } from '../plugins/sandbox/fixtures.js';
import { asUser, png } from '../plugins/sandbox/twitter-clients.js';
import { sandboxPages } from './sandbox-page-support.js';

const open = sandboxPages();
const markup = `"'><b id=injected>`;

/** Another site on this machine, which counts the connections made to it. */
async function otherSite(body = '') {
  const seen = { connections: 0 };
  const server = createServer((_, response) => response.setHeader('content-type', 'text/html').end(body));
  server.on('connection', () => seen.connections++);
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close().closeAllConnections());
  const address = server.address();
  return { url: `http://127.0.0.1:${typeof address === 'object' && address?.port}`, seen };
}

test('markup in any field is shown as text', async () => {
  const { box, page, send } = await open();
  await send({
    to: { name: markup, address: 'ada@example.com' },
    subject: markup,
    text: markup,
    headers: { 'X-Note': markup },
    attachments: [{ filename: markup, content: 'a' }],
  });
  const { v2 } = asUser(box);
  const image = await v2.uploadMedia(png, { media_type: 'image/png' });
  await v2.createMediaMetadata(image, { alt_text: { text: markup } });
  const { data } = await v2.tweet(markup, { media: { media_ids: [image] } });
  await v2.quote('Quoted', data.id);
  await v2.tweet('Asked', { poll: { options: [markup, 'No'], duration_minutes: 5 } });
  await gmailApi(box)('GET /profile');
  box.fail({ fault: 'error', code: markup });

  const query = encodeURIComponent(markup);
  for (const [path, times] of [
    [`/?q=${query}`, 6],
    ['/mail/1?view=headers', 8],
    ['/posts', 4],
    ['/faults', 1],
    [`/mail/${query}`, 0],
  ] as const) {
    await page.goto(box.url + path);
    await page.locator('#status.live').waitFor();
    const shown = (await page.locator('main').innerText()).split('<b id=injected>').length - 1;
    expect([path, shown, await page.locator('#injected').count()]).toEqual([path, times, 0]);
  }
  const { clientId, endpoints } = box.google.options;
  const params = {
    client_id: clientId,
    response_type: 'code',
    redirect_uri: 'http://localhost/',
    scope: 'email',
    login_hint: markup,
  };
  await page.goto(`${endpoints.authorize}?${new URLSearchParams(params)}`);
  expect(await page.getByLabel('Account').inputValue()).toBe(markup);
});

test("a message's HTML runs nothing and loads nothing, in its frame or opened alone", async () => {
  const { box, page, send } = await open();
  const { url, seen } = await otherSite();
  const run = "document.documentElement.id='ran'";
  await send({
    html: `<meta http-equiv="refresh" content="0;url=${url}"><base href="${url}"><link rel="preconnect" href="${url}">
<LINK/rel="stylesheet" href="${url}/a.css"><style>@import "${url}/b.css"; p { background: url(${url}/c) }</style>
<script>${run}</script><script src="${url}/d.js"></script><img src="${url}/e" onerror="${run}">
<svg onload="${run}"><image href="${url}/f"/></svg><iframe src="${url}"></iframe><object data="${url}"></object>
<video src="${url}/g" poster="${url}/h" autoplay></video><p>Words</p>
<form method="post" action="${box.url}/faults"><button name="on" value="hang-google">Press</button></form>
<a target="_self" href="javascript:void(${run})">Script</a> <a target="_top" href="${box.url}/posts">Top</a>`,
  });
  await page.goto(box.url);
  await page.getByText('Remote images and styles are not loaded here.').waitFor();
  async function provoke(root) {
    await root.getByText('Press').click({ noWaitAfter: true });
    await root.getByText('Script').click({ noWaitAfter: true });
    expect([await root.locator('p').textContent(), await root.locator('#ran').count()]).toEqual(['Words', 0]);
  }
  await provoke(page.frameLocator('iframe'));
  await page.frameLocator('iframe').getByText('Top').click({ noWaitAfter: true });
  await send({ subject: 'Later' });
  await page.locator('.row', { hasText: 'Later' }).waitFor();
  await page.goto(`${box.url}/mail/1/html`);
  await provoke(page);
  expect(await page.evaluate('origin')).toBe('null');
  expect(seen.connections).toBe(0);
  expect(await (await fetch(`${box.url}/faults`)).text()).not.toContain('aria-checked="true"');
});

test('a link in a message opens in a tab that cannot reach the page', async () => {
  const { box, page, send } = await open();
  const { url } = await otherSite('<h1>Confirmed</h1>');
  await send({ html: `<a href="${url}/confirm">Confirm</a>` });
  await page.goto(box.url);
  const [tab] = await Promise.all([
    page.context().waitForEvent('page'),
    page.frameLocator('iframe').getByText('Confirm').click(),
  ]);
  await tab.getByText('Confirmed').waitFor();
  expect(await tab.evaluate('[opener, document.referrer]')).toEqual([null, '']);
});

test('an attachment that could hold a script is only ever saved', async () => {
  const { box, send } = await open();
  await send({ attachments: ['a.html', 'a.svg'].map((filename) => ({ filename, content: '<script></script>' })) });
  for (const at of [0, 1]) {
    expect(Object.fromEntries((await fetch(`${box.url}/mail/1/files/${at}`)).headers)).toMatchObject({
      'content-type': 'application/octet-stream',
      'content-disposition': expect.stringMatching(/^attachment;/),
      'x-content-type-options': 'nosniff',
    });
  }
});

test('another site can link to the page, but cannot work its switches or read it by another name', async () => {
  const { box, page } = await open();
  const { url } = await otherSite(
    `<a href="${box.url}">Inbox</a><form method="post" action="${box.url}/faults"><button name="tokens" value="revoke">Go</button></form>`,
  );
  const gmail = gmailApi(box);
  await page.goto(url);
  await page.getByText('Go').click();
  await page.getByText('does not answer pages of other sites').waitFor();
  expect((await gmail('GET /profile')).status).toBe(200);
  await page.goto(url);
  await page.getByText('Inbox').click();
  await page.getByText('No mail yet').waitFor();

  const [rebound] = await once(get(`${box.url}/config`, { headers: { host: 'rebound.test' } }), 'response');
  expect(rebound.resume().statusCode).toBe(421);
});
