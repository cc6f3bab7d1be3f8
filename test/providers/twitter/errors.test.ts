import { expect, test } from 'vitest';
import { answering, failure, follow, mp4, start } from './fixtures.js';

const HOUR_MS = 3_600_000;

test('a duplicate and a refused reply have their own codes', async () => {
  const { x, box } = await start();
  await x.post({ text: 'Same' });
  const refused = { status: 403, delivery: 'not-sent', retryable: false };
  expect(await failure(x.post({ text: 'Same' }))).toMatchObject({ ...refused, code: 'duplicate-post' });
  const replyTo = box.twitter.receive('Not for the bot').id;
  expect(await failure(x.post({ text: 'Hi', replyTo }))).toMatchObject({ ...refused, code: 'reply-refused' });
});

test.each(['no-credit', 'monthly-cap'])('%s is not retried', async (code) => {
  const { x, box, sent } = await start();
  box.fail({ fault: 'error', code, match: 'post' });
  expect(await failure(x.post({ text: 'Hi' }))).toMatchObject({ code, retryable: false, delivery: 'not-sent' });
  expect(sent('post')).toHaveLength(1);
});

test.each([
  [{ fault: 'throttle' }, 'rate-limited', '15-minute'],
  [{ fault: 'daily-cap' }, 'daily-limit', 'user-24-hour'],
  [{ fault: 'daily-cap', code: 'app' }, 'daily-limit', 'app-24-hour'],
] as const)('%o is reported with its window and reset time', async (fault, code, window) => {
  const { x, box } = await start();
  const before = Date.now();
  box.fail({ ...fault, match: 'post', retryAfterMs: HOUR_MS });
  const error = await failure(x.post({ text: 'Hi' }));
  expect(error).toMatchObject({ code, delivery: 'not-sent', details: { window } });
  const resetAt = new Date(String(error.details?.resetAt));
  expect(resetAt.getTime()).toBeGreaterThanOrEqual(before + HOUR_MS);
  expect(error.message).toContain(resetAt.toISOString());
  expect((error.retryAfterMs ?? 0) / HOUR_MS).toBeCloseTo(1, 1);
  expect(await x.limits()).toContainEqual(expect.objectContaining({ window, remaining: 0, resetAt }));
});

test("the 24-hour headers count without the others, and by X's clock", async () => {
  const headers = { 'x-user-limit-24hour-remaining': '0', 'x-user-limit-24hour-reset': '1000' };
  const { x } = await answering(429, {}, { ...headers, date: new Date(400_000).toUTCString() });
  expect(await failure(x.post({ text: 'Hi' }))).toMatchObject({ code: 'daily-limit', retryAfterMs: 600_000 });
});

test('a short rate limit is waited out', async () => {
  const { x, box, sleeps } = await start();
  box.fail({ fault: 'throttle', match: 'post', retryAfterMs: 5000 });
  await x.post({ text: 'Hi' });
  expect(sleeps).toHaveLength(1);
  expect(box.posts).toHaveLength(1);
});

test('the last known limits are kept by account and endpoint', async () => {
  const { x, app } = await start();
  await x.delete((await x.post({ text: 'Hi' })).id);
  expect(await x.limits()).toMatchObject([
    { endpoint: 'POST /2/tweets', window: '15-minute', limit: 100, remaining: 99 },
    { endpoint: 'POST /2/tweets', window: 'user-24-hour' },
    { endpoint: 'POST /2/tweets', window: 'app-24-hour' },
    { endpoint: 'DELETE /2/tweets/:id', remaining: 49 },
  ]);
  expect(await app.limits()).toEqual([]);
});

test.each(['accept-then-error', 'accept-then-drop'] as const)('a post is not retried after %s', async (fault) => {
  const { x, box, sent } = await start();
  box.fail({ fault, match: 'post' });
  expect(await failure(x.post({ text: 'Hi' }))).toMatchObject({ delivery: 'unknown' });
  expect(sent('post')).toHaveLength(1);
});

test.each([
  [302, {}, 'bad-response', 'unknown', /302/],
  [200, { errors: [{ detail: 'Not now' }] }, 'bad-response', 'unknown', /Not now/],
  [201, { data: { id: 17 } }, 'bad-response', 'unknown', /must be an id/],
  [400, { errors: [{ code: 88, message: 'Slow' }] }, 'rate-limited', 'not-sent', /Slow/],
  [403, { errors: [{ code: 89, message: 'Expired' }] }, 'login-required', 'not-sent', /"bot"/],
  [403, { errors: [{ code: 187, message: 'Again' }] }, 'duplicate-post', 'not-sent', /Again/],
  [429, { type: 'https://api.x.com/2/problems/usage-capped' }, 'monthly-cap', 'not-sent', /429/],
  [400, { detail: 'Bad\u001b[2J', errors: [{ message: 'text' }] }, 'rejected', 'not-sent', /Bad \[2J text/],
  [403, { detail: 'No scripted-token' }, 'forbidden', 'not-sent', /No (?!scripted-token)/],
])('%i %j is %s', async (status, body, code, delivery, message) => {
  const { x } = await answering(status, body);
  const error = await failure(x.post({ text: 'Hi' }));
  expect(error).toMatchObject({ code, delivery, message: expect.stringMatching(message) });
});

test('an id that comes as a number and a string is read from the string', async () => {
  const { x } = await answering(201, { data: { id: 1.79e18, id_str: '1790000000000000123' } });
  expect((await x.post({ text: 'Hi' })).id).toBe('1790000000000000123');
});

test.each([
  ['no-credit', 'no-credit', 'Buy credit'],
  ['monthly-cap', 'monthly-cap', 'raise the cap'],
  ['spend-cap', 'monthly-cap', 'raise the cap'],
  ['not-enrolled', 'forbidden', 'Pay-per-use'],
  ['read-only', 'forbidden', 'Read and write'],
  ['suspended', 'forbidden', 'x.com'],
  ['locked', 'forbidden', 'x.com'],
])('%s is trouble with the account', async (fault, code, hint) => {
  const { x, box } = await start();
  box.fail({ fault: 'error', code: fault, match: 'post', times: 2 });
  const expected = { code, affects: 'account', delivery: 'not-sent', hint: expect.stringContaining(hint) };
  expect(await failure(x.post({ text: 'Hi' }))).toMatchObject(expected);
  expect(await failure(x.thread({ posts: ['Hi'] }))).toMatchObject(expected);
});

test.each([
  [403, 'You are not allowed to create a Tweet with duplicate content.', 'duplicate-post'],
  [403, 'You can only reply to or quote posts where you are mentioned or are the author.', 'reply-refused'],
  [403, 'Reply to this conversation is not allowed because you have not been mentioned.', 'reply-refused'],
  [403, 'You attempted to reply to a Tweet that is deleted or not visible to you.', 'forbidden'],
  [403, 'Your Tweet text is too long.', 'forbidden'],
  [403, 'Posts are limited to one cashtag.', 'forbidden'],
  [403, 'This user is not allowed to post a video longer than 2 minutes.', 'forbidden'],
  [400, 'Your media IDs are invalid.', 'rejected'],
  [400, 'The option [your account is locked] is invalid.', 'rejected'],
])('%i "%s" is trouble with the one post', async (status, detail, code) => {
  const { x } = await answering(status, { detail });
  const error = await failure(x.post({ text: 'Hi' }));
  expect(error).toMatchObject({ code, affects: 'message', delivery: 'not-sent' });
  expect(error.hint).not.toContain('tweet.write');
});

test.each([400, 403, 404])("a %i that is not in X's form says nothing against the post", async (status) => {
  const { x } = await answering(status, '<html>Blocked</html>');
  expect(await failure(x.post({ text: 'Hi' }))).toMatchObject({ affects: 'account', delivery: 'not-sent' });
});

test('media whose error comes while it is still in progress fails at once', async () => {
  const { x, sleeps } = await start({ mediaStates: ['pending', 'failed'], failedMediaStaysInProgress: true });
  const error = await failure(x.post({ media: [{ content: mp4() }] }));
  expect(error).toMatchObject({ code: 'media-failed', affects: 'message', delivery: 'not-sent' });
  expect(error.message).toContain('Unsupported media format');
  expect(sleeps).toHaveLength(1);
});

test('a stream without rules says to add one', async () => {
  const { app } = await start();
  const error = await follow(() => app.stream()).ended;
  expect(error).toMatchObject({ code: 'conflict', hint: expect.stringContaining('addRules') });
});
