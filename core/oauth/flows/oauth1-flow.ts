import { z } from 'zod';
import { toPosthornError } from '../../errors/amend.js';
import { PosthornError } from '../../errors/posthorn-error.js';
import { withoutSecrets } from '../../errors/redact.js';
import type { HttpResponse } from '../../http/types.js';
import { type Client, endpoint, setFields } from '../client.js';
import { invokeCallback } from '../hooks.js';
import { maskOnInspect } from '../mask-on-inspect.js';
import { oauthError } from '../oauth-errors.js';
import { type OAuth1Request, signOAuth1 } from '../oauth1/signer.js';
import { oauth1Extensions } from '../presets/twitter.js';
import { badResponse, MAX_RESPONSE_BYTES, type ResponseFields, readResponse } from '../response.js';
import { FORM } from '../token-endpoint.js';
import type { Flow } from './flow.js';

type Signed = Pick<OAuth1Request, 'token' | 'tokenSecret' | 'callback' | 'verifier'> & { form?: URLSearchParams };

export function oauth1Header(client: Client, method: string, url: URL, signed: Signed): string {
  const { clientId: consumerKey, clientSecret: consumerSecret, clock } = client;
  if (!consumerSecret) {
    throw new PosthornError('invalid-config', 'OAuth 1.0a needs the consumer secret', {
      hint: 'Give the API key as clientId, and its secret as clientSecret.',
    });
  }
  return signOAuth1({ ...signed, method, url, consumerKey, consumerSecret, timestamp: clock.now() / 1000 }).header;
}

async function sendSigned<Result>(
  client: Client,
  url: URL,
  signed: Signed,
  signal: AbortSignal | undefined,
  read: (response: HttpResponse) => Result,
): Promise<Result> {
  const headers = { authorization: oauth1Header(client, 'POST', url, signed), 'content-type': FORM };
  const body = signed.form?.toString() ?? '';
  try {
    const response = await client.http.request({
      method: 'POST',
      url,
      headers,
      body,
      maxBytes: MAX_RESPONSE_BYTES,
      signal,
    });
    return read(response);
  } catch (error) {
    throw withoutSecrets(toPosthornError(error), [
      client.clientSecret,
      signed.token,
      signed.tokenSecret,
      signed.verifier,
    ]);
  }
}

const postSigned = (client: Client, url: URL, signed: Signed, signal?: AbortSignal): Promise<ResponseFields> =>
  sendSigned(client, url, signed, signal, (response) => {
    if (response.status !== 401 || signed.verifier === undefined) return readResponse(client, response, 'code');
    throw new PosthornError('invalid-grant', `${client.preset.name} refused the PIN or verifier`, {
      hint: 'It works once and only briefly. Start the sign-in again.',
      status: response.status,
    });
  });

/** `false` if the service will not revoke the token: the keys are wrong, or the app's plan lacks the endpoint. */
export const revokeSigned = (client: Client, url: URL, signed: Signed, signal?: AbortSignal): Promise<boolean> =>
  sendSigned(client, url, signed, signal, (response) => {
    if ([401, 402, 403, 404, 410].includes(response.status))
      return oauth1Extensions.invalidTokenSchema.safeParse(response.json()).success;
    readResponse(client, response, 'revoke');
    return true;
  });

const credentialsSchema = z.object({
  oauth_token: z.string().min(1),
  oauth_token_secret: z.string(),
  oauth_callback_confirmed: z.unknown().optional(),
});

function credentialsIn({ preset }: Client, body: ResponseFields): z.infer<typeof credentialsSchema> {
  const credentials = credentialsSchema.safeParse(body).data;
  if (!credentials) throw badResponse(preset.name, 'no token and secret');
  return credentials;
}

/** The three legs of RFC 5849 §2. */
export const oauth1Flow: Flow = {
  async begin(client, { redirectUri, params, signal }) {
    const url = endpoint(client, 'authorize');
    const body = await postSigned(client, endpoint(client, 'requestToken'), { callback: redirectUri }, signal);
    const { oauth_token, oauth_token_secret, oauth_callback_confirmed } = credentialsIn(client, body);
    if (String(oauth_callback_confirmed) !== 'true') {
      throw new PosthornError('unsupported', `${client.preset.name} speaks OAuth 1.0, not 1.0a`, {
        hint: 'OAuth 1.0 lets a stranger take over a sign-in. Use OAuth 2 if the service has it.',
      });
    }
    setFields(url.searchParams, { ...client.preset.authorizeParams, ...params.extra });
    setFields(url.searchParams, { oauth_token, ...oauth1Extensions.authorizeFields(params) });
    return { url, pending: { state: oauth_token, tokenSecret: oauth_token_secret } };
  },

  parseCallback({ preset }, redirect) {
    const verifier = redirect.get('oauth_verifier');
    if (verifier) return verifier;
    throw oauthError(preset, { error: 'access_denied' }, 'authorize');
  },

  async exchangeCode(client, verifier, { state: token, tokenSecret }, signal) {
    const url = endpoint(client, 'token');
    const form = new URLSearchParams();
    const fromHook = await invokeCallback('beforeToken', () =>
      client.hooks.beforeToken?.({ step: 'token', url, params: form }),
    );
    if (fromHook?.accessToken) return maskOnInspect({ ...fromHook });
    const body = await postSigned(client, url, { token, tokenSecret, verifier, form }, signal);
    const { oauth_token, oauth_token_secret } = credentialsIn(client, body);
    const names = Object.values(oauth1Extensions.claims).filter((name) => body[name] && typeof body[name] === 'string');
    const claims = Object.fromEntries(names.map((name) => [name, String(body[name])]));
    return maskOnInspect({ accessToken: oauth_token, tokenSecret: oauth_token_secret, claims });
  },
};
