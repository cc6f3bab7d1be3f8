import { expect, test } from 'vitest';
import { failureOf, listen, note, onSandbox, open, scriptedSmtp } from './fixtures.js';

async function refusal(stage, reply, { input = {}, security = 'none', extension = 'PIPELINING' } = {}) {
  const server = await scriptedSmtp((at) => (at === stage ? reply : undefined), extension);
  const { mail } = await open({ smtp: { ...server.at, security } });
  return failureOf(mail.send('raw' in input ? input : { ...note, ...input }));
}

const SUBMISSION = '554 5.2.0 STOREDRV.Submission.Exception:';

test.each([
  ['greeting', '554 5.7.1 No service', 'rejected'],
  ['greeting', '421 4.7.0 Too many connections', 'rate-limited'],
  ['EHLO', '421 4.7.0 Try again later, closing connection. (EHLO)', 'unavailable'],
  ['EHLO', '550 Bad name', 'rejected'],
  ['AUTH', '454 4.7.0 Temporary authentication failure', 'unavailable'],
  ['AUTH', '535 5.7.8 No', 'auth-failed'],
  ['MAIL', '530 5.7.0 Authentication required', 'auth-failed'],
  ['MAIL', '550 5.7.1 Not you', 'rejected'],
  ['MAIL', '450 4.7.1 Error: too much mail from 192.0.2.1', 'rate-limited'],
  ['MAIL', '452 4.3.1 Insufficient system storage', 'unavailable'],
  ['RCPT', '530 5.7.0 Must issue a STARTTLS command first', 'auth-failed'],
  ['RCPT', '554 5.7.1 <ada@example.com>: Relay access denied', 'rejected'],
  ['RCPT', '454 4.7.1 <ada@example.com>: Relay access denied', 'unavailable'],
  ['RCPT', '550 relay not permitted', 'rejected'],
  ['RCPT', '550 5.7.54 SMTP; Unable to relay recipient in non-accepted domain', 'rejected'],
  ['RCPT', '554 5.7.1 <unknown[192.0.2.1]>: Client host rejected: Access denied', 'rejected'],
  ['RCPT', '553 5.7.1 <user@mail.test>: Sender address rejected: not logged in', 'rejected'],
  ['RCPT', '450 4.7.1 Error: too many recipients from 192.0.2.1', 'rate-limited'],
  ['RCPT', '550 5.4.5 Daily user sending limit exceeded', 'rate-limited'],
  ['RCPT', '421 4.3.2 Shutting down', 'unavailable'],
  ['RCPT', '550 Outgoing mail from "user@mail.test" has been suspended.', 'rejected'],
  ['RCPT', '550 SMTP AUTH is required for message submission on port 587', 'auth-failed'],
  ['RCPT', '550 5.7.1 Your account has been locked', 'rejected'],
  ['end', '550 5.4.6 Unusual sending activity detected. Please try after sometime.', 'rejected'],
  ['end', '554 Access denied: User is not authorized to perform ses:SendRawEmail', 'rejected'],
  ['end', '554 5.7.1 Insufficient credits', 'rejected'],
  ['end', '451 4.3.0 Error: queue file write error', 'unavailable'],
  ['end', '550 5.1.8 Access denied, bad outbound sender', 'rejected'],
  ['end', `${SUBMISSION}OutboundSpamException; Actual verdict is RefuseQuota, ShowTierUpgrade.`, 'rate-limited'],
  ['end', `${SUBMISSION}OutboundSpamException; Actual verdict is Suspend, ShowTierUpgrade.`, 'rejected'],
  ['end', '554 5.2.2 mailbox full; STOREDRV.Submission.Exception:QuotaExceededException', 'rejected'],
])('at the %s, "%s" is about the account', async (stage, reply, code) => {
  expect(await refusal(stage, reply)).toMatchObject({ code, affects: 'account', delivery: 'not-sent' });
});

test.each([
  ['RCPT', '450 4.7.1 <ada@example.com>: Recipient address rejected: try again later', 'unavailable'],
  ['RCPT', '450 4.7.1 <ada@example.com>: Recipient address rejected: Rate limit reached', 'unavailable'],
  ['RCPT', '451 4.7.1 Greylisting in action, please come back later', 'unavailable'],
  ['RCPT', '450 4.2.1 The user is receiving too many messages', 'unavailable'],
  ['RCPT', '452 4.2.2 The email account that you tried to reach is over quota', 'unavailable'],
  ['RCPT', '550 5.2.1 The email account is disabled', 'rejected'],
  ['RCPT', '550 5.7.1 <ada@example.com>: Recipient address rejected: user has exceeded daily quota', 'rejected'],
  ['RCPT', '550 5.7.133 RESOLVER.RST.SenderNotAuthenticatedForGroup; authentication required', 'rejected'],
  ['RCPT', '550 5.1.1 <ratelimit@example.com>: User unknown', 'rejected'],
  ['MAIL', '552 5.3.4 Message size exceeds fixed limit', 'too-large'],
  ['end', '451 4.7.1 Try again later', 'unavailable'],
  ['end', '552 5.7.0 This message was blocked because its content presents a security issue', 'rejected'],
  ['end', '554 5.7.1 Spam message rejected', 'rejected'],
])('at the %s, "%s" is about the message', async (stage, reply, code) => {
  const retryable = reply.startsWith('4');
  expect(await refusal(stage, reply)).toMatchObject({ code, retryable, affects: 'message', delivery: 'not-sent' });
});

test.each([
  ['MAIL', '550 5.7.1 Not you'],
  ['MAIL', '450 4.7.1 Not you, for now'],
  ['RCPT', '553 5.7.1 <boss@example.com>: Sender address rejected: not owned by user'],
  ['end', '554 5.2.252 SendAsDenied; user@mail.test not allowed to send as boss@example.com'],
])('at the %s, "%s" is about whoever chose the sender', async (stage, reply) => {
  const raw = { raw: 'From: Boss <boss@example.com>\r\n\r\nHi', envelope: { from: 'user@mail.test', to: note.to } };
  for (const input of [{ from: 'boss@example.com' }, raw]) {
    const { affects, code } = await refusal(stage, reply, { input });
    expect([affects, code]).toEqual(['message', reply.startsWith('4') ? 'unavailable' : 'rejected']);
  }
  expect(await refusal(stage, reply, { input: { from: 'USER@mail.test' } })).toMatchObject({ affects: 'account' });
});

test('a recipient who is refused because the account is suspended may be taken later', async () => {
  let offered = 0;
  const suspended = '550 5.7.1 Sending from your account is suspended';
  const server = await scriptedSmtp((at) => (at === 'RCPT' && offered++ > 0 ? suspended : undefined));
  const { mail } = await open({ smtp: server.at });
  const { rejected } = await mail.send({ ...note, cc: 'bo@example.com' });
  expect(rejected).toMatchObject([{ address: 'bo@example.com', temporary: true }]);
});

test('a 454 to STARTTLS may pass', async () => {
  const error = await refusal('STAR', '454 4.7.0 TLS not available', { security: 'starttls', extension: 'STARTTLS' });
  expect(error).toMatchObject({ code: 'unavailable', retryable: true, affects: 'account', delivery: 'not-sent' });
});

test('a connection that fails is about the account', async () => {
  const server = await listen((socket) => socket.destroy());
  const { mail } = await open({ smtp: server.at });
  expect(await failureOf(mail.send(note))).toMatchObject({ code: 'network', affects: 'account' });
});

test('half a reply to the last line is no refusal', async () => {
  const server = await scriptedSmtp((at, socket) => (at === 'end' ? socket.end('451 4.') : undefined));
  const { mail } = await open({ smtp: server.at });
  expect(await failureOf(mail.send(note))).toMatchObject({ delivery: 'unknown', details: { unknown: [note.to] } });
});

test('a 250 before the last line is no delivery', async () => {
  const error = await refusal('body', '250 Fine', { input: { attachments: [{ content: Buffer.alloc(24_000_000) }] } });
  expect(error).toMatchObject({ code: 'bad-response', delivery: 'not-sent' });
});

test('where the login comes only after STARTTLS, the hint says so', async () => {
  const { box } = await onSandbox(['smtp']);
  const { host, port } = box.mailserver.starttls.smtp;
  const { mail } = await open({ smtp: { host, port, security: 'none' }, password: box.mailserver.password });
  expect(await failureOf(mail.send(note))).toMatchObject({ hint: expect.stringContaining("'starttls'") });
});
