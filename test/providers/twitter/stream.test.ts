import { getEventListeners } from 'node:events';
import type { ServerResponse } from 'node:http';
import { expect, test } from 'vitest';
import { failure, follow, scripted, start, texts, until } from './fixtures.js';

const line = (id: number, text = `post ${id}`) => `${JSON.stringify({ data: { id: String(id), text } })}\r\n`;

/** Answers each connection with the next step, and then with 402, which ends the stream. */
function playing(...steps: ((response: ServerResponse) => unknown)[]) {
  return scripted((_request, response) => (steps.shift() ?? status(402))(response));
}
const status = (code: number) => (response: ServerResponse) => response.writeHead(code).end('{}');
const cutAfter = (text: string) => (response: ServerResponse) => response.write(text, () => response.socket?.end());

test('rules are added once, listed and deleted, and a bad one is named', async () => {
  const { app } = await start();
  const added = await app.addRules(['horn', { value: '#post', tag: 'tagged' }]);
  expect(added).toMatchObject([{ value: 'horn' }, { value: '#post', tag: 'tagged' }]);
  const again = await app.addRules(['#post', 'bugle']);
  expect(again).toMatchObject([added[1] ?? {}, { value: 'bugle' }]);
  expect(await failure(app.addRules(['fine', '(open']))).toMatchObject({
    code: 'rejected',
    details: { refused: ['(open'] },
  });
  expect(await app.deleteRules(added.map(({ id }) => id))).toEqual({ deleted: 2 });
  expect(await app.deleteRules([])).toEqual({ deleted: 0 });
  expect(await app.rules()).toEqual([again[1]]);
});

test.each(['drop', 'end', 'stall'] as const)('the stream comes back after a %s, with no post twice', async (cut) => {
  const { app, box } = await start({ keepAliveMs: 20 });
  const [rule] = await app.addRules([{ value: 'horn', tag: 'brass' }]);
  box.twitter.receive('horn & one');
  const following = follow((options) => app.stream({ stallMs: 300, backfillMinutes: 1, authors: true }, options));
  await until(() => following.events.length === 1);
  box.twitter.stream[cut]();
  box.twitter.receive('no match');
  box.twitter.receive('horn two');
  await until(() => following.events.length >= 2);
  await following.stop();
  expect(following.events).toMatchObject([
    { text: 'horn & one', author: { username: 'visitor' }, rules: [{ id: rule?.id, tag: 'brass' }] },
    { text: 'horn two' },
  ]);
  await until(() => !box.twitter.stream.connected);
});

test('each kind of failure backs off as X asks, until a connection brings something', async () => {
  const cut = cutAfter('{');
  const notice = (response) => response.end('{"errors":[{"title":"operational-disconnect"}]}\r\n');
  const steps = [cut, notice, cut, ...[503, 500, 429, 429].map(status), cutAfter('\r\n'), status(503)];
  const { app, sleeps } = await playing(...steps);
  expect((await follow(() => app.stream()).ended).code).toBe('no-credit');
  expect(sleeps).toEqual([250, 500, 750, 5000, 10_000, 60_000, 120_000, 250, 5000]);
});

test('posts that arrived before a cut reach a consumer who was busy', async () => {
  let first: ServerResponse | undefined;
  const { app } = await playing((response) => {
    first = response;
    response.write(line(1));
  });
  const seen: string[] = [];
  const reading = async () => {
    for await (const { id } of app.stream()) {
      if (seen.push(id) > 1 || !first) continue;
      const { socket } = first;
      cutAfter(`${line(2)}${line(3)}{"data":`)(first);
      await until(() => socket?.destroyed);
    }
  };
  await failure(reading());
  expect(seen).toEqual(['1', '2', '3']);
});

test.each([
  ['x'.repeat(1024 * 1024 + 1), 'too-large'],
  ['<html>\n', 'bad-response'],
  ['{"data":{"id":5}}\n', 'bad-response'],
])('an unreadable line ends the stream after the posts before it (%#)', async (bad, code) => {
  const { app } = await playing((response) => response.write(line(1) + bad));
  const { events, ended } = follow(() => app.stream());
  expect((await ended).code).toBe(code);
  expect(texts(events)).toEqual(['post 1']);
});

const stages = {
  'before the headers': () => {},
  'after the headers': (response) => response.flushHeaders(),
  'inside a line': (response) => response.write('{"data":'),
  'after a post': (response) => response.write(line(1)),
  'inside an error': (response) => response.writeHead(503).write('{'),
  'in the back-off': (response) => response.writeHead(503, { connection: 'close' }).end(),
};
const endings = ['abort', 'close', 'stall', 'reset'];

test.each(Object.keys(stages).flatMap((stage) => endings.map((ending) => [stage, ending])))(
  'a stream cut %s by %s leaves no socket or listener',
  async (stage, ending) => {
    const responses: ServerResponse[] = [];
    const waiting = stage === 'in the back-off' && (ending === 'abort' || ending === 'close');
    const { app, horn, server } = await scripted(
      (_request, response) => {
        if (responses.push(response) === 1) stages[stage](response);
        else response.writeHead(402, { connection: 'close' }).end();
      },
      waiting ? { clock: undefined } : {},
    );
    const controller = new AbortController();
    const stallMs = ending === 'stall' ? 100 : 60_000;
    const { ended } = follow(() => app.stream({ stallMs }, { signal: controller.signal }));
    await until(() => responses.length > 0);
    if (ending === 'abort') controller.abort();
    if (ending === 'close') await horn.close();
    if (ending === 'reset') responses[0]?.destroy();
    expect((await ended).code).toBe({ abort: 'aborted', close: 'closed' }[ending] ?? 'no-credit');
    await until(() => new Promise((resolve) => server.getConnections((_, count) => resolve(count === 0))));
    expect(getEventListeners(controller.signal, 'abort')).toEqual([]);
  },
);

test.each(['break', 'abort'])('a consumer that stops asking frees the connection by %s', async (how) => {
  const { app, box } = await start();
  await app.addRules(['horn']);
  box.twitter.receive('horn');
  const controller = new AbortController();
  const events = app.stream({ backfillMinutes: 1 }, { signal: controller.signal })[Symbol.asyncIterator]();
  await events.next();
  expect(box.twitter.stream.connected).toBe(true);
  await (how === 'break' ? events.return?.() : controller.abort());
  await until(() => !box.twitter.stream.connected);
});
