import { mayBeReport, parseMail } from 'posthorn/plugin';
import { expect, test } from 'vitest';

const DAEMON = 'From: MAILER-DAEMON@mx.test\nTo: ada@own.test\nSubject: failure notice';
const ORIGINAL = 'Message-ID: <sent@own.test>\nTo: bob@far.test, eve@far.test\n\ncarl@far.test was delayed';
const reportOf = async (head, body = '') => (await parseMail(`${head}\n\n${body}`)).report;
const multipart = (head, type, parts) =>
  reportOf(
    `${head}\nContent-Type: multipart/${type}; boundary=b`,
    `${parts.map(([name, text]) => `--b\nContent-Type: ${name}\n\n${text}\n`).join('')}--b--`,
  );
const group = (user, action, status) =>
  `Final-Recipient: rfc822; ${user}@far.test\nAction: ${action}\nStatus: ${status}\nDiagnostic-Code: smtp; No\n such luck\n`;
const dsn = (...groups) => [
  ['text/plain', 'Your message could not be delivered.'],
  ['message/delivery-status', `Reporting-MTA: dns; mx.test\n\n${groups.join('\n')}`],
  ['text/rfc822-headers', ORIGINAL],
];
const QMAIL = `I wasn't able to deliver your message.\n\n<bob@far.test>:\nNo mailbox here. (#5.1.1)\n\n<eve@far.test>:\n10.5.1.1 said: 452 Full\n\n--- Below this line is a copy of the message.\n\n${ORIGINAL}`;

test('a standard bounce names only those who failed', async () => {
  const parts = dsn(group('bob', 'failed', '5.1.1'), group('eve', 'delayed', '4.2.2'), group('al', 'relayed', '2.0.0'));
  expect(await multipart(DAEMON, 'report', parts)).toEqual({
    kind: 'bounce',
    recipients: [{ address: 'bob@far.test', status: '5.1.1', permanent: true, reason: 'No such luck' }],
    originalMessageId: '<sent@own.test>',
  });
});

test('a delay is never permanent, and a success is no report', async () => {
  const delay = await multipart(DAEMON, 'report', dsn(group('bob', 'delayed', '5.0.0')));
  expect(delay).toMatchObject({ kind: 'delay', recipients: [{ permanent: false }] });
  const head = `${DAEMON}\nAuto-Submitted: auto-replied`;
  expect(await multipart(head, 'report', dsn(group('bob', 'delivered', '2.0.0')))).toBeUndefined();
});

test("a plain-text bounce gives each recipient its own reason, and ignores the original's words", async () => {
  expect(await reportOf(DAEMON, QMAIL)).toEqual({
    kind: 'bounce',
    recipients: [
      { address: 'bob@far.test', status: '5.1.1', permanent: true, reason: 'No mailbox here. (#5.1.1)' },
      { address: 'eve@far.test', permanent: false, reason: '10.5.1.1 said: 452 Full' },
    ],
    originalMessageId: '<sent@own.test>',
  });
});

test('a recipient may be named in a sentence, and is not guessed among several', async () => {
  const named = await reportOf(DAEMON, "Your message wasn't delivered to bob@far.test because it is unknown.");
  expect(named?.recipients).toMatchObject([{ address: 'bob@far.test', permanent: true }]);
  const unnamed = await reportOf(DAEMON, `It could not be delivered.\n--- Original message ---\n${ORIGINAL}`);
  expect(unnamed).toMatchObject({ kind: 'bounce', recipients: [] });
});

test.each([
  [DAEMON, 'Die Nachricht kam nicht an:\n\n  bob@far.test', 'bounce'],
  [DAEMON, 'It was delayed for 5 days and not delivered. Giving up.\n<bob@far.test>', 'bounce'],
  [DAEMON, 'Delivery to bob@far.test has been delayed.', 'delay'],
  ['From: no-reply@mx.test\nAuto-Submitted: auto-replied\nSubject: Undeliverable', 'bob@far.test: 550 No', 'bounce'],
  ['From: MAILER-DAEMON@mx.test\nSubject: Delivery report', 'Relayed successfully:\nbob@far.test', undefined],
  [
    'From: bob@far.test\nReturn-Path: <>\nSubject: Automatic reply: Delivery problem',
    'I cannot reach mail',
    'auto-reply',
  ],
])('%j with %j is %s', async (head, body, kind) => {
  const report = await reportOf(head, body);
  expect([report?.kind, report?.recipients[0]?.address]).toEqual([kind, kind && 'bob@far.test']);
});

test.each([
  'From: ada@own.test\nSubject: Fwd: failure notice',
  'From: ada@own.test\nSubject: Undeliverable: why?',
  'From: postmaster@own.test\nSubject: Re: failure notice',
])("a person's mail about a bounce is no report: %j", async (head) => {
  expect(await reportOf(head, QMAIL)).toBeUndefined();
  expect(await multipart(head, 'mixed', dsn(group('bob', 'failed', '5.1.1')))).toBeUndefined();
});

test('a complaint names who complained, and a report of failed authentication is none', async () => {
  const feedback = (type) =>
    multipart('From: fbl@far.test\nSubject: Fw: Offer', 'report', [
      ['message/feedback-report', `Feedback-Type: ${type}\nOriginal-Rcpt-To: <eve@far.test>`],
      ['message/rfc822', ORIGINAL],
    ]);
  expect(await feedback('abuse')).toEqual({
    kind: 'complaint',
    recipients: [{ address: 'eve@far.test', permanent: false, reason: 'abuse' }],
    originalMessageId: '<sent@own.test>',
  });
  expect(await feedback('auth-failure')).toBeUndefined();
});

test.each([
  ['Auto-Submitted: auto-replied', 'auto-reply'],
  ['Subject: Automatic reply: Offer', 'auto-reply'],
  ['Subject: Out of office\nReturn-Path: <>', 'auto-reply'],
  ['Subject: Out of office: next week', undefined],
  ['Subject: Re: Automatic reply: Offer', undefined],
  ['Auto-Submitted: auto-generated', undefined],
])('%j is %s', async (head, kind) => {
  expect((await reportOf(`From: bob@far.test\n${head}`, 'Away'))?.kind).toBe(kind);
});

test('a summary is enough to pass over ordinary mail', async () => {
  expect(mayBeReport(await parseMail(`${DAEMON}\n\n`))).toBe(true);
  expect(mayBeReport(await parseMail('From: bob@far.test\nSubject: Lunch\n\n'))).toBe(false);
});

test.each(['a', ' ', 'a@', '\n ', 'user ', 'deliver ', 'a@b\n'])('a megabyte of %j is read', async (unit) => {
  const body = `It could not be delivered.\n${unit.repeat(2 ** 20 / unit.length)}`;
  expect((await reportOf(DAEMON, body))?.kind).toBe('bounce');
});
