import { buffer } from 'node:stream/consumers';
import { expect, test } from 'vitest';
import { gmailApi, graphApi } from '../plugins/sandbox/fixtures.js';
import { asUser, mp4, png } from '../plugins/sandbox/twitter-clients.js';
import { sandboxPages, widthOf } from './sandbox-page-support.js';

const open = sandboxPages();

test('mail shows up without a reload, with its people, HTML, text, headers and files', async () => {
  const { box, page, send } = await open();
  const complaints: string[] = [];
  page.on('console', (message) => message.type() === 'error' && complaints.push(message.text()));
  await page.goto(box.url);
  await page.getByText('No mail yet').waitFor();
  const content = Buffer.from([0, 1, 255]);
  await send({
    to: { name: 'Weiß, Lena', address: 'lena@example.com' },
    bcc: 'eve@example.com',
    subject: 'שלום, café',
    text: 'Plain words',
    html: '<p>Rich words</p><img src="cid:dot@x">',
    headers: { 'X-Order': '17' },
    attachments: [
      { filename: 'dot.png', cid: 'dot@x', content: png },
      { filename: '年度报告.pdf', content },
    ],
  });
  await page.getByRole('heading', { name: 'שלום, café' }).waitFor();
  expect(await page.locator('dd').allTextContents()).toEqual([
    'user@mail.test',
    'Weiß, Lena lena@example.com',
    'eve@example.com',
  ]);
  const frame = page.frameLocator('iframe');
  expect(await frame.locator('p').textContent()).toBe('Rich words');
  expect(await widthOf(frame.locator('img'))).toBe(1);

  async function save(name) {
    const [file] = await Promise.all([page.waitForEvent('download'), page.getByRole('link', { name }).click()]);
    return [file.suggestedFilename(), await buffer(await file.createReadStream())];
  }
  expect(await save('年度报告.pdf')).toEqual(['年度报告.pdf', content]);
  expect(await save('Download')).toEqual(['message-1.eml', box.mail[0]?.raw]);
  for (const [tab, shown] of [
    ['Text', 'Plain words'],
    ['Headers', 'X-Order17'],
    ['Source', 'Content-Type: multipart/mixed'],
  ]) {
    await page.getByRole('link', { name: tab, exact: true }).click();
    await page.locator('.content', { hasText: shown }).waitFor();
  }
  expect(complaints).toEqual([]);
});

test('new mail leaves an open message and a half-typed search alone, and keys and search move about', async () => {
  const { box, page, send } = await open();
  await send({ subject: 'First', html: '<head><style>p{}</style></head><p>Tom &amp; Ann</p><p><input></p>' });
  await page.goto(`${box.url}/mail/1`);
  expect(await page.locator('.row bdi').last().textContent()).toBe('Tom & Ann');
  const inMessage = page.frameLocator('iframe').locator('input');
  await inMessage.fill('kept');
  await page.getByRole('searchbox').fill('sec');
  await send({ subject: 'Second', text: '2' });
  await page.locator('.row', { hasText: 'Second' }).waitFor();
  expect([await inMessage.inputValue(), await page.getByRole('searchbox').inputValue()]).toEqual(['kept', 'sec']);

  await page.getByRole('heading', { name: 'First' }).click();
  await page.keyboard.press('k');
  await page.waitForURL('**/mail/2');
  await page.keyboard.press('/');
  await page.keyboard.type('first\n');
  await page.waitForURL('**/?q=first');
  expect(await page.locator('.row strong').allTextContents()).toEqual(['First']);

  await box.close();
  await page.getByText('Sandbox stopped').waitFor();
});

test('the timeline shows threads, media, polls and deletions, and a visitor can post', async () => {
  const { box, page } = await open();
  box.twitter.quirks.mediaStates = ['succeeded'];
  await page.goto(`${box.url}/posts`);
  const { v2 } = asUser(box);
  const image = await v2.uploadMedia(png, { media_type: 'image/png' });
  await v2.createMediaMetadata(image, { alt_text: { text: 'A dot' } });
  const first = await v2.tweet('One', { media: { media_ids: [image] } });
  const poll = await v2.tweet('Which?', { poll: { options: ['Tea', 'Coffee'], duration_minutes: 5 } });
  await v2.reply('Two', first.data.id, {
    media: { media_ids: [await v2.uploadMedia(mp4, { media_type: 'video/mp4' })] },
  });
  await v2.deleteTweet(poll.data.id);
  await page.locator('.deleted', { hasText: 'Coffee' }).waitFor();
  expect(await page.locator('.thread').first().locator('.prose').allTextContents()).toEqual(['One', 'Two']);
  expect(await widthOf(page.getByAltText('A dot'))).toBe(1);
  const video = await fetch(box.url + (await page.locator('video').getAttribute('src')));
  expect(Buffer.from(await video.arrayBuffer()).equals(mp4)).toBe(true);
  const part = await fetch(video.url, { headers: { range: 'bytes=4-7' } });
  expect([part.headers.get('content-range'), await part.text()]).toEqual([`bytes 4-7/${mp4.length}`, 'ftyp']);

  await page.getByRole('textbox').fill('@sandbox_bot ping');
  await page.keyboard.press('Enter');
  await page.locator('.post', { hasText: 'ping' }).waitFor();
  expect((await v2.userMentionTimeline(box.twitter.userId)).tweets).toMatchObject([{ text: '@sandbox_bot ping' }]);
});

test.each([true, false])('the switches change what the services do, with scripts %s', async (javaScriptEnabled) => {
  const { box, page } = await open({ javaScriptEnabled });
  const [gmail, graph] = [gmailApi(box), graphApi(box)];
  const statuses = async () => [(await gmail('GET /profile')).status, (await graph('GET /me')).status];
  async function turn(name, checked) {
    await page.getByRole('switch', { name }).click();
    await page.getByRole('switch', { name, checked }).waitFor();
  }
  box.fail({ fault: 'server-error', service: 'google', times: 5 });
  await page.goto(`${box.url}/faults`);
  await turn('Throttle: Microsoft', true);
  expect(await statuses()).toEqual([503, 429]);
  await turn('Throttle: Microsoft', false);
  await page.getByRole('button', { name: 'Remove server-error' }).click();
  await page.locator('#armed', { hasText: 'None.' }).waitFor();
  expect(await statuses()).toEqual([200, 200]);
  await page.getByRole('button', { name: 'Expire' }).click();
  await expect.poll(statuses, { timeout: 30_000 }).toEqual([401, 401]);

  await page.goto(`${box.url}/requests`);
  expect(await page.locator('tbody tr').last().innerText()).toMatch(/^503\s+Google\s+GET \S+profile\s+server-error$/);
});

test('no view is wider than a phone', async () => {
  const { box, page, send } = await open({ viewport: { width: 360, height: 640 } });
  const long = 'long'.repeat(60);
  await send({ subject: long, text: long, attachments: [{ filename: `${long}.txt`, content: 'a' }] });
  box.twitter.receive(long);
  await gmailApi(box)(`GET /messages?q=${long}`);
  for (const path of ['/', '/mail/1', '/mail/1?view=headers', '/posts', '/requests', '/faults']) {
    await page.goto(box.url + path);
    const tooWide = await page
      .locator('html, main, .reader, .content')
      .evaluateAll((all) =>
        all.filter((one) => one.scrollWidth > one.clientWidth).map((one) => one.outerHTML.slice(0, 40)),
      );
    expect(tooWide, path).toEqual([]);
  }
});
