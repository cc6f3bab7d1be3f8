import { z } from 'zod';
import {
  type Authority,
  clientOf,
  formOf,
  type Grant,
  header,
  json,
  type MockResponse,
  mediaType,
  notice,
  parseJson,
  type Request,
  ResponseError,
  type Route,
  redirect,
  words,
} from '../harness/index.js';
import { defaultUsername, isCallback, type TwitterContext, usernameSyntax } from './context.js';

export const publicClient = { clientId: 'sandbox-x-public-client' };
export const confidentialClient = {
  clientId: 'sandbox-x-confidential-client',
  clientSecret: 'sandbox-x-client-secret',
};

export const allScopes = [
  ...['tweet', 'block', 'bookmark', 'broadcast', 'dm', 'follows', 'like', 'list', 'mute'].flatMap((area) => [
    `${area}.read`,
    `${area}.write`,
  ]),
  ...words('users.read users.email media.write offline.access space.read timeline.read tweet.moderate.write'),
];

function refuse(status: number, error: string, description: string): never {
  throw new ResponseError(json(status, { error, error_description: description }));
}

function requestProblem(query: URLSearchParams): [error: string, description: string] | undefined {
  const scopes = words(query.get('scope'));
  const state = query.get('state') ?? '';
  const method = query.get('code_challenge_method');
  if (query.get('response_type') !== 'code') return ['unsupported_response_type', 'response_type must be code'];
  if (scopes.length === 0 || scopes.some((scope) => !allScopes.includes(scope))) return ['invalid_scope', 'Bad scope'];
  if (state === '' || state.length > 500) return ['invalid_request', 'state must have 1 to 500 characters'];
  if (!query.get('code_challenge') || (method !== 'S256' && method !== 'plain')) {
    return ['invalid_request', 'code_challenge and code_challenge_method are required'];
  }
  return undefined;
}

export function oauth2Routes(context: TwitterContext, authority: Authority): Route[] {
  function authorize({ url }: Request): MockResponse {
    const query = new URLSearchParams(url.searchParams);
    const [clientId, redirectUri] = [query.get('client_id') ?? '', query.get('redirect_uri') ?? ''];
    if (clientId !== publicClient.clientId && clientId !== confidentialClient.clientId) {
      return notice(400, 'Something went wrong', 'The client_id is not known.');
    }
    if (!isCallback(redirectUri)) {
      return notice(400, 'Something went wrong', 'The redirect_uri must be https, or http on 127.0.0.1.');
    }
    if (!context.quirks.strictSignIn && query.get('code_challenge_method') === 's256') {
      query.set('code_challenge_method', 'S256');
    }
    const back = (params: Record<string, string>): MockResponse =>
      redirect(redirectUri, { state: query.get('state'), ...params });
    const problem = requestProblem(query);
    if (problem) return back({ error: problem[0], error_description: problem[1] });
    return context.harness.consent.ask({
      vendor: 'X',
      account: defaultUsername,
      scopes: words(query.get('scope')),
      allow: (username, scopes) =>
        usernameSyntax.test(username)
          ? back({
              code: authority.issueCode({
                grant: { clientId, subject: context.network.user(username).id, scopes },
                query,
              }),
            })
          : notice(400, 'No such user', 'A user name has 1 to 15 letters, digits or underscores.'),
      deny: () => back({ error: 'access_denied' }),
    });
  }

  function fieldsOf(request: Request): URLSearchParams {
    if (mediaType(request) !== 'application/json' || context.quirks.strictSignIn) return formOf(request);
    return new URLSearchParams(z.record(z.string(), z.string()).safeParse(parseJson(request.body)).data);
  }

  /** A confidential client must use Basic authentication, and a public one must not. */
  function clientIdOf(request: Request, form: URLSearchParams): string {
    if (header(request, 'authorization') === undefined) {
      const id = form.get('client_id');
      if (id === publicClient.clientId) return id;
      if (id === null) refuse(400, 'invalid_request', 'Missing required parameter [client_id].');
      if (id !== confidentialClient.clientId)
        refuse(400, 'invalid_client', 'Value passed for the client id was invalid.');
    } else {
      const { id, secret } = clientOf(request);
      if (id === confidentialClient.clientId && secret === confidentialClient.clientSecret) return id;
    }
    return refuse(401, 'unauthorized_client', 'Missing valid authorization header');
  }

  function tokens(grant: Grant, refreshToken: string | undefined): MockResponse {
    return json(200, {
      token_type: 'bearer',
      expires_in: authority.policy.accessLifeMs / 1000,
      access_token: authority.issueAccess(grant).token,
      scope: grant.scopes.join(' '),
      refresh_token: refreshToken,
    });
  }

  function token(request: Request): MockResponse {
    const form = fieldsOf(request);
    const clientId = clientIdOf(request, form);
    if (form.get('grant_type') === 'refresh_token') {
      const result = authority.refresh(clientId, form.get('refresh_token') ?? '');
      // X says invalid_request where RFC 6749 has invalid_grant.
      if (typeof result === 'string') refuse(400, 'invalid_request', 'Value passed for the token was invalid.');
      return tokens(result.grant, result.refreshToken);
    }
    if (form.get('grant_type') !== 'authorization_code') refuse(400, 'unsupported_grant_type', 'Unknown grant_type.');
    const result = authority.redeemCode(clientId, form);
    if (typeof result === 'string') {
      refuse(400, 'invalid_request', `Value passed for the authorization code was invalid (${result}).`);
    }
    const { grant } = result;
    return tokens(grant, grant.scopes.includes('offline.access') ? authority.issueRefresh(grant) : undefined);
  }

  function revoke(request: Request): MockResponse {
    const form = fieldsOf(request);
    const clientId = clientIdOf(request, form);
    const grant = authority.grantOf(
      form.get('token') ?? refuse(400, 'invalid_request', 'Missing required parameter [token].'),
    );
    if (grant?.clientId === clientId) grant.revoked = true;
    return json(200, { revoked: true });
  }

  return [
    { method: 'GET', path: '/i/oauth2/authorize', labels: ['authorize'], handle: authorize },
    { method: 'POST', path: '/2/oauth2/token', labels: ['token'], handle: token },
    { method: 'POST', path: '/2/oauth2/revoke', labels: ['revoke'], handle: revoke },
  ];
}
