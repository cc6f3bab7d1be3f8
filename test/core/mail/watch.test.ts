import { PosthornError } from 'posthorn';
import { expect, test } from 'vitest';
import { failureOf } from '../mock-service.js';
import { recordingMailbox } from './mock-provider.js';

const batch = (cursor, ...changes) => ({ cursor, more: false, changes: changes.map(([type, id]) => ({ type, id })) });
const faults = (code, count) => Array(count).fill(new PosthornError(code, 'No', { retryable: false, retryAfterMs: 1 }));

/** The first `count` events of a watch whose transport gives these replies in turn. */
async function watched(replies, count) {
  const changes = async () => {
    const reply = replies.shift();
    if (reply instanceof Error) throw reply;
    return reply;
  };
  const { mail } = await recordingMailbox({ backend: { changes } });
  const events = [];
  for await (const event of mail.watch({ cursor: 'a', intervalMs: 10 })) if (events.push(event) === count) break;
  return events;
}

test('a message that came and went is only removed, and the cursor moves on', async () => {
  expect(await watched([batch('b', ['added', '1'], ['added', '2'], ['removed', '1'], ['added', '3'])], 3)).toEqual([
    { type: 'added', id: '2', cursor: 'a' },
    { type: 'removed', id: '1', cursor: 'a' },
    { type: 'added', id: '3', cursor: 'b' },
  ]);
});

test.each([
  ['rejected', 4],
  ['bad-response', 20],
  ['tls', 20],
])('a watch outlasts %s, %i times in a row', async (code, count) => {
  const replies = [batch('b'), ...faults(code, count), batch('c'), ...faults(code, count), batch('d', ['added', '1'])];
  expect(await watched(replies, 1)).toEqual([{ type: 'added', id: '1', cursor: 'd' }]);
});

test.each([
  ['forbidden', 5],
  ['tls', 5],
  ['cursor-expired', 1],
  ['login-required', 1],
])('a watch that meets only %s ends after %i tries', async (code, tries) => {
  const replies = faults(code, 10);
  expect(await failureOf(watched(replies, 1))).toMatchObject({ code });
  expect(replies).toHaveLength(10 - tries);
});
