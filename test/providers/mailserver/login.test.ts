import { createServer } from 'node:tls';
import { inspect } from 'node:util';
import { sandbox } from 'posthorn/sandbox';
import { afterAll, afterEach, describe, expect, test, vi } from 'vitest';
import { createAuthority } from '../../support/certificates.js';
import { failureOf, listen, onGmailToken, open, relay, scripted, scriptedPop3, scriptedSmtp } from './fixtures.js';

const box = await sandbox();
const { password, quirks } = box.mailserver;
const { mechanisms } = quirks;
afterAll(() => box.close());
afterEach(() => {
  quirks.mechanisms = mechanisms;
  vi.unstubAllEnvs();
});
const authority = await createAuthority();

describe.each(['smtp', 'imap', 'pop3'])('%s', (protocol) => {
  const logIn = async (server, account = {}) =>
    (await open({ password, [protocol]: server, ...account })).mail.profile();
  const refusal = (server, account = {}) => failureOf(logIn(server, account));

  test.each(['PLAIN', 'LOGIN'])('takes a password where only %s is offered', async (mechanism) => {
    quirks.mechanisms = [mechanism];
    expect(await logIn(box.mailserver[protocol])).toEqual({ address: 'user@mail.test' });
    const error = await refusal(box.mailserver[protocol], { password: 'wrong secret' });
    expect(error.code).toBe('auth-failed');
    expect(inspect(error)).not.toContain('wrong secret');
  });

  test.each(['XOAUTH2', 'OAUTHBEARER'])('%s: a refused token is answered, then renewed once', async (mechanism) => {
    quirks.mechanisms = [mechanism];
    const tokens = box.google.issueTokens();
    box.expireTokens();
    const { mail } = await onGmailToken(box, { tokens, [protocol]: box.mailserver[protocol] });
    expect(await mail.profile()).toEqual({ address: box.google.address });

    const fixed = await open({ address: box.google.address, tokens, [protocol]: box.mailserver[protocol] });
    const error = await failureOf(fixed.mail.profile());
    // The final reply, which the server gives only once its challenge has been answered.
    expect(error).toMatchObject({ code: 'auth-failed', message: expect.stringContaining('Invalid credentials') });
    expect(inspect(error, { depth: 9 })).not.toContain(tokens.accessToken);
  });

  test("takes Microsoft's token, which POP3 must not put on the command's line", async () => {
    const account = { address: box.microsoft.address, [protocol]: box.mailserver[protocol] };
    const scopes = ['SMTP.Send', 'IMAP.AccessAsUser.All', 'POP.AccessAsUser.All'];
    const tokens = box.microsoft.issueTokens({ scopes: scopes.map((name) => `https://outlook.office.com/${name}`) });
    expect(await (await open({ ...account, tokens })).mail.profile()).toEqual({ address: account.address });
  });

  describe.each(['tls', 'starttls'])('with %s', (security) => {
    const secure = box.mailserver[security][protocol];

    test('no secret crosses in the clear', async () => {
      let seen = '';
      const { at } = await relay(secure, (chunk) => {
        seen += chunk.toString('latin1');
        return chunk;
      });
      await logIn(at);
      expect(seen).not.toMatch(/user@mail\.test|sandbox-password|AUTH(ENTICATE)? (PLAIN|LOGIN)/);
      expect(seen).toContain('\x16\x03');
    });

    test('a certificate from another authority is refused, whatever the environment says', async () => {
      vi.stubEnv('NODE_TLS_REJECT_UNAUTHORIZED', '0');
      for (const ca of [undefined, authority.cert])
        expect(await refusal({ ...secure, ca })).toMatchObject({ code: 'tls', retryable: false });
    });
  });

  test.each([
    ['for another host', () => authority.issue(['mail.example.com'])],
    ['that has run out', () => authority.issue(undefined, { notAfter: new Date(Date.now() - 60_000) })],
  ])('a certificate %s is refused', async (_, issue) => {
    const server = createServer(await issue()).on('tlsClientError', () => {});
    const { at } = await listen((socket) => server.emit('connection', socket));
    expect(await refusal({ ...at, security: 'tls', ca: authority.cert })).toMatchObject({ code: 'tls' });
  });

  test.each(['tls', 'starttls'])('%s on a server without it fails, and tries no login', async (security) => {
    const before = box.requests.length;
    expect(await refusal({ ...box.mailserver[protocol], security })).toMatchObject({ code: 'tls' });
    expect(box.requests.slice(before).filter(({ labels }) => labels.includes('login'))).toEqual([]);
  });

  test('a reply slipped in behind the agreement to STARTTLS is never believed', async () => {
    const forged = { smtp: '554 Forged', imap: '* BYE Forged', pop3: '-ERR Forged' }[protocol];
    let asked = false;
    const { at } = await relay(box.mailserver.starttls[protocol], (chunk, from) => {
      const append = asked && from === 'server';
      asked = from === 'client' && /ST(ART)?TLS|STLS/.test(chunk.toString());
      return append ? `${chunk}${forged}\r\n` : chunk;
    });
    const outcome = await logIn(at).then(
      () => 'discarded',
      ({ code }) => code,
    );
    expect(outcome).toBe(protocol === 'smtp' ? 'discarded' : 'tls');
  });

  test('no security is refused for a host that is not loopback, when the account is added', async () => {
    const error = await failureOf(open({ [protocol]: { host: 'mail.example.invalid', port: 25, security: 'none' } }));
    expect(error).toMatchObject({ code: 'invalid-input', message: expect.stringContaining('loopback') });
  });

  test("another protocol's port is named as the cause", async () => {
    const error = await refusal(box.mailserver[protocol === 'smtp' ? 'pop3' : 'smtp']);
    expect(error).toMatchObject({ code: 'bad-response', hint: expect.stringContaining('port') });
  });
});

test('an IMAP greeting of PREAUTH does not get round STARTTLS', async () => {
  const server = await scripted('* PREAUTH [CAPABILITY IMAP4rev1 STARTTLS] Hi', (line) => `${line.split(' ')[0]} OK`);
  const { mail } = await open({ imap: { ...server.at, security: 'starttls' } });
  expect(await failureOf(mail.folders())).toMatchObject({ code: 'tls' });
  expect(server.heard.join()).not.toContain('LIST');
});

test('an SMTP server that refuses EHLO gets no login, and the cause is TLS', async () => {
  const server = await scriptedSmtp((at) => (at === 'EHLO' ? '502 No' : undefined));
  const { mail } = await open({ smtp: { ...server.at, security: 'starttls' } });
  expect(await failureOf(mail.profile())).toMatchObject({ code: 'tls' });
  expect(server.heard).toHaveLength(1);
});

test('a password with a line break is no POP3 command', async () => {
  const server = await scriptedPop3(() => undefined);
  const failure = open({ pop3: server.at, password: 'x\r\nDELE 1' }).then(({ mail }) => mail.profile());
  expect((await failureOf(failure)).code).toMatch(/^invalid-/);
  expect(server.heard).not.toContain('DELE 1');
});

test('a server that echoes the login does not get it into the error', async () => {
  const server = await scriptedSmtp((at, _, line) => (at === 'AUTH' ? `535 Bad ${line}` : undefined));
  const { mail } = await open({ smtp: server.at, address: 'a@b.test', password: 'hunter22' });
  const { message } = await failureOf(mail.profile());
  expect(message).not.toContain(server.heard.at(-1)?.split(' ').at(-1));
});
