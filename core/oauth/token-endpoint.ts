import { toPosthornError } from '../errors/amend.js';
import { withoutSecrets } from '../errors/redact.js';
import { clientAssertion } from './assertions.js';
import { type Client, endpoint, type Fields, setFields } from './client.js';
import { invokeCallback } from './hooks.js';
import { maskOnInspect } from './mask-on-inspect.js';
import type { RequestKind } from './presets/error-mapping.js';
import { MAX_RESPONSE_BYTES, type ResponseFields, readResponse, toTokens } from './response.js';
import type { Tokens } from './tokens/tokens.js';

type Signal = AbortSignal | undefined;

const SECRET_FIELDS = /token$|secret|assertion$|password|^code$|verifier|device_code/;

export const FORM = 'application/x-www-form-urlencoded';

/** Adds the app's credentials to `form`, or returns them as Basic credentials (RFC 6749 §2.3.1). */
async function authenticate(client: Client, url: URL, form: URLSearchParams): Promise<string | undefined> {
  const { clientId, clientSecret, certificate, preset } = client;
  if (certificate) {
    setFields(form, {
      client_id: clientId,
      client_assertion_type: 'urn:ietf:params:oauth:client-assertion-type:jwt-bearer',
      client_assertion: await clientAssertion(client, certificate, url),
    });
  } else if (clientSecret && preset.clientAuth === 'basic') {
    // Not the full form encoding: many servers do not decode, and would refuse an escaped "-" or "_".
    return Buffer.from(`${encodeURIComponent(clientId)}:${encodeURIComponent(clientSecret)}`).toString('base64');
  } else {
    setFields(form, { client_id: clientId, client_secret: clientSecret || undefined });
  }
  return undefined;
}

/** One attempt at a form post as the app. */
export async function postForm(
  client: Client,
  url: URL,
  params: URLSearchParams,
  kind: RequestKind,
  signal: Signal,
): Promise<ResponseFields> {
  const form = new URLSearchParams(params);
  // A service account is no client: its assertion is all the proof (RFC 7523 §3.1).
  const anonymous = kind === 'assertion' && !client.clientSecret && !client.certificate;
  const basic = anonymous ? undefined : await authenticate(client, url, form);
  const headers = {
    'content-type': FORM,
    accept: 'application/json',
    ...(basic && { authorization: `Basic ${basic}` }),
  };
  try {
    const request = { method: 'POST', url, headers, body: form.toString(), maxBytes: MAX_RESPONSE_BYTES, signal };
    return readResponse(client, await client.http.request(request), kind);
  } catch (error) {
    const sent = [...form].filter(([name]) => SECRET_FIELDS.test(name)).map(([, value]) => value);
    throw withoutSecrets(toPosthornError(error), [...sent, client.clientSecret, basic]);
  }
}

export async function requestTokens(
  client: Client,
  kind: RequestKind,
  fields: Fields,
  signal: Signal,
): Promise<Tokens> {
  const { preset, hooks, clock } = client;
  const url = kind === 'app' && preset.appToken ? new URL(preset.appToken) : endpoint(client, 'token');
  const params = setFields(new URLSearchParams(), fields);
  const step = kind === 'refresh' ? 'refresh' : 'token';
  const fromHook = await invokeCallback('beforeToken', () => hooks.beforeToken?.({ step, url, params }));
  if (fromHook?.accessToken) return maskOnInspect({ ...fromHook });
  const requestedAt = clock.now();
  return toTokens(preset.name, await postForm(client, url, params, kind, signal), requestedAt);
}
