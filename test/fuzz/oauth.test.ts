import fc from 'fast-check';
import { PosthornError, RestOAuth, readCredentials, signOAuth1 } from 'posthorn';
import { expect, test } from 'vitest';

const runs = { numRuns: Number(process.env.FUZZ_RUNS ?? 300), seed: Number(process.env.FUZZ_SEED ?? 1) };

const objectOf = (keys, value = fc.oneof(fc.string(), fc.jsonValue({ maxDepth: 1 }))) =>
  fc.dictionary(fc.constantFrom(...keys), value);
const expectNamedError = (error) => void expect(error instanceof PosthornError && error.code).toMatch(/^(?!internal$)/);

test('any credentials file is read, or throws an error with a specific code', () => {
  const fields = objectOf([
    'client_id',
    'client_secret',
    'redirect_uris',
    'refresh_token',
    'client_email',
    'private_key',
  ]);
  const google = fc
    .tuple(fc.constantFrom('installed', 'web', 'service_account', 'authorized_user'), fields)
    .map(([type, given]) => JSON.stringify({ type, [type]: given, ...given }));
  const ics = objectOf(['RestEmailType', 'ClientId', 'ClientSecret', 'RefrToken', 'MsUserAuth'], fc.string()).map(
    (keys) => ['[RestEmail]', ...Object.entries(keys).map((entry) => entry.join('='))].join('\n'),
  );
  const valid = [
    JSON.stringify({ installed: { client_id: 'app', client_secret: 'secret', redirect_uris: ['http://localhost'] } }),
    '[RestEmail]\nRestEmailType=RestEmailMSRest\nClientId=app',
  ];
  const providers = new Set();
  fc.assert(
    fc.property(fc.oneof(fc.uint8Array(), google, ics, fc.constantFrom(...valid)), (input) => {
      let provider = '';
      try {
        provider = readCredentials(input).options.provider;
      } catch (error) {
        return expectNamedError(error);
      }
      expect(['google', 'microsoft']).toContain(provider);
      providers.add(provider);
    }),
    runs,
  );
  expect(providers).toEqual(new Set(['google', 'microsoft']));
});

test('any token response yields usable tokens, or an error with a specific code', async () => {
  const fields = objectOf([
    'access_token',
    'refresh_token',
    'expires_in',
    'scope',
    'token_type',
    'error',
    'error_codes',
  ]);
  const granted = fc.record(
    { access_token: fc.stringMatching(/^\w+$/), refresh_token: fc.string(), expires_in: fc.nat() },
    { requiredKeys: ['access_token'] },
  );
  const outcomes = new Set();
  await fc.assert(
    fc.asyncProperty(
      fc.constantFrom(200, 200, 302, 400, 401, 503),
      fc.oneof(fields, granted, fc.jsonValue()),
      (status, body) => {
        const request = async () => ({ status, headers: {}, json: () => body, text: () => JSON.stringify(body) });
        const oauth = new RestOAuth({
          preset: { name: 'Any', token: 'https://id.test/' },
          clientId: 'app',
          http: { request },
        });
        return oauth.refresh({ refreshToken: 'old' }).then(
          ({ accessToken, refreshToken, expiresAt }) => {
            expect([status, accessToken, refreshToken]).toEqual([200, body.access_token, expect.stringMatching(/./s)]);
            expect(expiresAt?.getTime()).not.toBeNaN();
            outcomes.add('tokens');
          },
          (error) => {
            expectNamedError(error);
            outcomes.add('error');
          },
        );
      },
    ),
    runs,
  );
  expect(outcomes).toEqual(new Set(['tokens', 'error']));
});

test('OAuth 1.0a signs the same pairs alike in a query and in a form, in any order', () => {
  const text = fc.oneof(fc.string({ unit: 'binary' }), fc.string(), fc.constantFrom('__proto__', 'a', ''));
  const request = { method: 'POST', consumerKey: 'key', consumerSecret: 'secret', nonce: 'n', timestamp: 1 };
  fc.assert(
    fc.property(fc.array(fc.tuple(text, text)), (pairs) => {
      expect(signOAuth1({ ...request, url: `https://api.test/?${new URLSearchParams(pairs)}` })).toEqual(
        signOAuth1({ ...request, url: 'https://api.test/', form: pairs.toReversed() }),
      );
    }),
    runs,
  );
});
