import { createHash } from 'node:crypto';
import { type SandboxOptions, sandbox } from 'posthorn/sandbox';
import { onTestFinished, vi } from 'vitest';

export async function start(options: SandboxOptions = {}) {
  const box = await sandbox(options);
  onTestFinished(() => box.close());
  return box;
}

/** Moves the date on and holds it there until the test ends. Timers still run. */
export function later(ms: number) {
  vi.setSystemTime(Date.now() + ms);
  onTestFinished(() => void vi.useRealTimers());
}

/** A small message. Each field replaces or adds a header. */
export function mime(fields = {}, body = 'Hello') {
  const headers = Object.entries({ From: 'ann@example.test', To: 'bob@example.test', Subject: 'Hi', ...fields });
  return `${headers.map(([name, value]) => `${name}: ${value}\r\n`).join('')}\r\n${body}\r\n`;
}

export const withFile = mime(
  { 'Content-Type': 'multipart/mixed; boundary=b' },
  [
    '--b\r\nContent-Type: text/plain\r\n\r\nSee the file',
    '--b\r\nContent-Type: application/pdf\r\nContent-Disposition: attachment; filename="a.pdf"',
    'Content-Transfer-Encoding: base64\r\n\r\nAAH//g==\r\n--b--',
  ].join('\r\n'),
);
export const fileBytes = Buffer.from([0, 1, 255, 254]);

/** One request, with its reply read. An object is sent as JSON. */
export async function call(method, url, body?, headers = {}) {
  const isJson = body?.constructor === Object;
  const response = await fetch(url, {
    method,
    redirect: 'manual',
    headers: { ...(isJson && { 'content-type': 'application/json' }), ...headers },
    body: isJson ? JSON.stringify(body) : body,
  });
  const bytes = Buffer.from(await response.arrayBuffer());
  const data = response.headers.get('content-type')?.includes('json') ? JSON.parse(bytes.toString()) : undefined;
  return { status: response.status, headers: Object.fromEntries(response.headers), bytes, data };
}

function api(base, token, usual = {}) {
  return (line, body?, headers = {}) => {
    const [, method, path] = /^(\w+) (.*)$/.exec(line) ?? [];
    const url = path?.startsWith('http') ? path : base + path;
    return call(method, url, body, { authorization: `Bearer ${token}`, ...usual, ...headers });
  };
}

/** Takes "GET /profile", or a whole URL in place of the path. */
export const gmailApi = (box, token = box.google.issueTokens().accessToken) =>
  api(`${box.google.options.endpoints.api}/gmail/v1/users/me`, token);

/** Takes "GET /me/messages", or a whole URL in place of the path. It asks for immutable ids. */
export const graphApi = (box, token = box.microsoft.issueTokens().accessToken) =>
  api(`${box.microsoft.options.endpoints.api}/v1.0`, token, { prefer: 'IdType="ImmutableId"' });

export const postForm = (url, fields) => call('POST', url, new URLSearchParams(fields));

export const askToken = ({ clientId, clientSecret = '', endpoints }, fields) =>
  postForm(endpoints.token, { client_id: clientId, ...(clientSecret && { client_secret: clientSecret }), ...fields });

const verifier = 'v'.repeat(43);

/** Consents with PKCE. Gives the query of the redirect, and the form that redeems its code. */
export async function authorize(box, options, params, choice = {}) {
  const query = new URLSearchParams({
    client_id: options.clientId,
    response_type: 'code',
    redirect_uri: 'http://localhost:4321/cb',
    code_challenge: createHash('sha256').update(verifier).digest('base64url'),
    code_challenge_method: 'S256',
    ...params,
  });
  const { redirect } = await box.consent(`${options.endpoints.authorize}?${query}`, choice);
  const back = Object.fromEntries(redirect.searchParams);
  const form = { grant_type: 'authorization_code', code: back.code, redirect_uri: query.get('redirect_uri') };
  return { back, form: { ...form, code_verifier: verifier } };
}

export async function signIn(box, options, params, choice = {}) {
  return (await askToken(options, (await authorize(box, options, params, choice)).form)).data;
}
