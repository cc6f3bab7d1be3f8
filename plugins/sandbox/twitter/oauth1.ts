import { randomInt } from 'node:crypto';
import {
  clientOf,
  formOf,
  header,
  json,
  type MockResponse,
  notice,
  type Request,
  type Route,
  randomId,
  redirect,
} from '../harness/index.js';
import { defaultUsername, isCallback, type TwitterContext, usernameSyntax } from './context.js';
import type { User } from './model.js';
import { baseString, hmacSha1, parseOAuthHeader } from './oauth1-signature.js';
import { refuseLegacy } from './problems.js';

export const consumer = { consumerKey: 'sandbox-x-consumer-key', consumerSecret: 'sandbox-x-consumer-secret' };

const maxSkewMs = 300_000;

interface RequestToken {
  readonly secret: string;
  readonly callback: string;
  approval?: { readonly verifier: string; readonly user: User };
}

export interface UserToken {
  readonly secret: string;
  readonly user: User;
}

/** Why a signed request is refused, with X's number for it. */
export interface Unverified {
  readonly code: number;
  readonly reason: string;
}

const unauthentic = (why: string): Unverified => ({ code: 32, reason: `Could not authenticate you: ${why}.` });

function form(fields: Record<string, string>): MockResponse {
  return {
    status: 200,
    headers: { 'content-type': 'text/html;charset=utf-8' },
    body: String(new URLSearchParams(fields)),
  };
}

/** What the app's consumer key opens: OAuth 1.0a (RFC 5849) and the app-only token. */
export class OAuth1 {
  appToken = randomId();
  readonly #context: TwitterContext;
  readonly #requestTokens = new Map<string, RequestToken>();
  readonly #userTokens = new Map<string, UserToken>();
  readonly #nonces = new Set<string>();

  constructor(context: TwitterContext) {
    this.#context = context;
    context.harness.on('revoke', () => {
      this.#userTokens.clear();
      this.appToken = randomId();
    });
  }

  issue(user: User): { accessToken: string; accessSecret: string } {
    const [accessToken, accessSecret] = [`${user.id}-${randomId()}`, randomId()];
    this.#userTokens.set(accessToken, { secret: accessSecret, user });
    return { accessToken, accessSecret };
  }

  /** Who signed an API request. */
  signer(request: Request): UserToken | Unverified {
    const result = this.#verify(request, (token) => this.#userTokens.get(token ?? ''));
    return 'reason' in result ? result : result.token;
  }

  readonly routes: readonly Route[] = [
    { method: 'POST', path: '/oauth/request_token', labels: ['token'], handle: (r) => this.#requestToken(r) },
    { method: 'GET', path: /^\/oauth\/auth(orize|enticate)$/, labels: ['authorize'], handle: (r) => this.#ask(r) },
    { method: 'POST', path: '/oauth/access_token', labels: ['token'], handle: (r) => this.#accessToken(r) },
    {
      method: 'POST',
      path: /^\/1\.1\/oauth\/invalidate_token(\.json)?$/,
      labels: ['revoke'],
      handle: (r) => this.#revoke(r),
    },
    { method: 'POST', path: '/oauth2/token', labels: ['token'], handle: (r) => this.#appOnly(r) },
  ];

  #verify<T extends { secret: string }>(
    request: Request,
    find: (token: string | undefined) => T | undefined,
  ): { token: T; parameters: ReadonlyMap<string, string> } | Unverified {
    const inHeader = parseOAuthHeader(header(request, 'authorization') ?? '');
    if (!inHeader) return unauthentic('the Authorization header is missing or malformed');
    const repeated = ([name, value]: readonly [string, string]): boolean =>
      name === 'oauth_token' && inHeader.some((pair) => pair[0] === name && pair[1] === value);
    const inBody = [...formOf(request)].filter((pair) => this.#context.quirks.strictSignIn || !repeated(pair));
    const all = [...inHeader, ...inBody, ...request.url.searchParams];
    const parameters = new Map(all);
    if (parameters.size < all.length) return unauthentic('a parameter is repeated');
    const get = (name: string): string => parameters.get(`oauth_${name}`) ?? '';
    if (get('consumer_key') !== consumer.consumerKey) return unauthentic('the consumer key is not known');
    if (get('signature_method') !== 'HMAC-SHA1') return unauthentic('the signature method must be HMAC-SHA1');
    if ((parameters.get('oauth_version') ?? '1.0') !== '1.0') return unauthentic('oauth_version must be 1.0');
    if (!/^\d+$/.test(get('timestamp')) || Math.abs(Number(get('timestamp')) * 1000 - Date.now()) > maxSkewMs) {
      return { code: 135, reason: 'Timestamp out of bounds.' };
    }
    const token = find(parameters.get('oauth_token'));
    if (!token) return { code: 89, reason: 'Invalid or expired token.' };
    const base = baseString(request.method, request.url, [...inHeader, ...inBody]);
    if (get('signature') !== hmacSha1(base, consumer.consumerSecret, token.secret)) {
      return unauthentic('the signature is wrong');
    }
    const nonce = `${get('timestamp')} ${get('token')} ${get('nonce')}`;
    if (get('nonce') === '' || this.#nonces.has(nonce)) return unauthentic('the nonce is missing or has been used');
    this.#nonces.add(nonce);
    return { token, parameters };
  }

  #verified<T extends { secret: string }>(
    request: Request,
    find: (token: string | undefined) => T | undefined,
  ): { token: T; parameters: ReadonlyMap<string, string> } {
    const result = this.#verify(request, find);
    return 'reason' in result ? refuseLegacy(401, result.code, result.reason) : result;
  }

  #requestToken(request: Request): MockResponse {
    const { parameters } = this.#verified(request, (token) => (token ? undefined : { secret: '' }));
    const callback = parameters.get('oauth_callback') ?? '';
    if (callback !== 'oob' && !isCallback(callback)) {
      refuseLegacy(403, 415, 'Callback URL not approved for this client application.');
    }
    const [token, secret] = [randomId(), randomId()];
    this.#requestTokens.set(token, { secret, callback });
    return form({ oauth_token: token, oauth_token_secret: secret, oauth_callback_confirmed: 'true' });
  }

  #ask({ url }: Request): MockResponse {
    const token = url.searchParams.get('oauth_token') ?? '';
    const pending = this.#requestTokens.get(token);
    if (!pending || pending.approval) return notice(403, 'Whoa there!', 'The request token is invalid or used.');
    const byPin = pending.callback === 'oob';
    return this.#context.harness.consent.ask({
      vendor: 'X',
      account: url.searchParams.get('screen_name') ?? defaultUsername,
      scopes: [],
      allow: (username) => {
        if (!usernameSyntax.test(username)) return notice(400, 'No such user', 'That is not a user name.');
        const verifier = byPin ? String(randomInt(10_000_000)).padStart(7, '0') : randomId();
        pending.approval = { verifier, user: this.#context.network.user(username) };
        if (byPin) return notice(200, 'Type this PIN into the app', verifier);
        return redirect(pending.callback, { oauth_token: token, oauth_verifier: verifier });
      },
      deny: () => {
        this.#requestTokens.delete(token);
        return byPin ? notice(403, 'Denied', 'The app has no access.') : redirect(pending.callback, { denied: token });
      },
    });
  }

  #accessToken(request: Request): MockResponse {
    const { token, parameters } = this.#verified(request, (name) => this.#requestTokens.get(name ?? ''));
    this.#requestTokens.delete(parameters.get('oauth_token') ?? '');
    if (!token.approval || token.approval.verifier !== parameters.get('oauth_verifier')) {
      return { status: 401, body: 'Error processing your OAuth request: Invalid oauth_verifier parameter' };
    }
    const { user } = token.approval;
    const { accessToken, accessSecret } = this.issue(user);
    return form({
      oauth_token: accessToken,
      oauth_token_secret: accessSecret,
      user_id: user.id,
      screen_name: user.username,
    });
  }

  #revoke(request: Request): MockResponse {
    const { parameters } = this.#verified(request, (name) => this.#userTokens.get(name ?? ''));
    if (!this.#context.quirks.revokesOAuth1)
      refuseLegacy(403, 453, 'You currently have access to a subset of endpoints.');
    const token = parameters.get('oauth_token') ?? '';
    this.#userTokens.delete(token);
    return json(200, { access_token: token });
  }

  #appOnly(request: Request): MockResponse {
    const { id, secret } = clientOf(request);
    const known = header(request, 'authorization') && id === consumer.consumerKey && secret === consumer.consumerSecret;
    if (!known || formOf(request).get('grant_type') !== 'client_credentials') {
      refuseLegacy(403, 99, 'Unable to verify your credentials');
    }
    return json(200, { token_type: 'bearer', access_token: this.appToken });
  }
}
