import { expect, test, vi } from 'vitest';
import { recordingMailbox } from '../mail/mock-provider.js';
import { connected, failureOf, hang, json, scriptedService } from '../mock-service.js';

const page = (ids, cursor) => json({ items: ids.map((id) => ({ id })), cursor });

test('a list fetches only the pages that are consumed, and goes on past an empty one', async () => {
  const { service, me } = await connected();
  service.replies.push(page(['a'], '/2'), page([], '/3'), page(['b', 'c'], '/4'));
  const list = me.all({ limit: 2 });
  expect(service.requests).toEqual([]);
  expect(await list.toArray()).toEqual([{ id: 'a' }, { id: 'b' }]);
  expect(service.requests.map(({ url }) => url)).toEqual(['/notes', '/2', '/3']);
});

test('a page gives the cursor of the next', async () => {
  const { service, me } = await connected();
  service.replies.push(page(['a'], '/2'), page(['b']));
  const { cursor } = await me.all().page();
  expect(await me.all({ cursor }).page()).toEqual({ items: [{ id: 'b' }] });
});

test.each([
  ['goes in a circle', (index) => page(['a'], `/${index % 2}`)],
  ['gives empty pages for ever', (index) => page([], `/${index}`)],
])('a list ends when the service %s', async (_, reply) => {
  const { service, me } = await connected();
  service.replies.push(...Array.from({ length: 200 }, (_, index) => reply(index)));
  expect(await failureOf(me.all().toArray())).toMatchObject({ code: 'bad-response' });
});

test('a next link cannot take the token to another origin', async () => {
  const { service, me } = await connected();
  const other = await scriptedService();
  for (const link of [`${other.url}/notes`, `${other.url.slice('http:'.length)}/notes`]) {
    service.replies.push(page(['a'], link));
    expect(await failureOf(me.all().toArray())).toMatchObject({ code: 'forbidden' });
  }
  expect(other.requests).toEqual([]);
});

test('an id stays one path segment', async () => {
  const { service, me } = await connected();
  await me.read('a/b+c=?#');
  expect(service.requests[0].url).toBe('/notes/a%2Fb%2Bc%3D%3F%23');
  expect(await failureOf(me.read('..'))).toMatchObject({ code: 'invalid-input' });
});

test('a stream stops when its consumer does, and close ends one that waits', async () => {
  const { service, horn, me } = await connected();
  for await (const tick of me.ticks()) if (tick.id === 'note-2') break;
  expect(service.requests).toHaveLength(2);

  service.replies.push(() => hang(horn.close()));
  expect(await failureOf(me.ticks()[Symbol.asyncIterator]().next())).toMatchObject({ code: 'closed' });
});

test('a plain date in a search is the start of that day in UTC', async () => {
  const list = vi.fn(async () => ({ items: [] }));
  const { mail } = await recordingMailbox({ backend: { list } });
  await mail.list({ after: '2026-03-29', before: '2026-04-01T02:00:00+02:00' }).toArray();
  expect(list.mock.calls[0]).toMatchObject([
    { after: new Date('2026-03-29T00:00Z'), before: new Date('2026-04-01T00:00Z') },
    {},
  ]);
  for (const before of ['2026-02-30', '2026-04-01T02:00:00', '1/4/2026']) {
    expect((await failureOf(mail.list({ before }).toArray())).message).toContain('a day such as 2027-01-31');
  }
});
