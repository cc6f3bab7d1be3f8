import { createPrivateKey } from 'node:crypto';
import { z } from 'zod';
import { PosthornError } from '../errors/posthorn-error.js';
import { parseOrThrow } from '../errors/validation.js';
import { isLoopback } from '../http/url.js';
import { maskOnInspect } from '../oauth/mask-on-inspect.js';
import type { ImportedCredentials } from './credentials.js';

const word = z
  .string()
  .trim()
  .regex(/^[\x21-\x7e]+$/, 'must be ASCII text with no spaces');

function isPrivateKey(pem: string): boolean {
  try {
    return createPrivateKey({ key: pem, passphrase: '' }).type === 'private';
  } catch {
    return false;
  }
}

const clientSchema = z.object({
  client_id: word,
  client_secret: word.optional(),
  redirect_uris: z.array(z.string().trim()).default([]),
});

const userSchema = z.object({ client_id: word, client_secret: word, refresh_token: word });

const serviceAccountSchema = z.object({
  client_email: word,
  private_key_id: word.optional(),
  private_key: z
    .string()
    // A trip through a shell or a secrets manager often escapes the line ends a second time.
    .transform((pem) => pem.replace(/(\\r|\r)?\\n|\r\n/g, '\n'))
    .refine(isPrivateKey, 'is not a whole PEM private key'),
});

function parseJson(text: string, source: string): Record<string, unknown> {
  try {
    return z.record(z.string(), z.unknown()).parse(JSON.parse(text));
  } catch (error) {
    // The parser's own message quotes the text, which is secret.
    const position = /at position (\d+)/.exec(String(error))?.[1];
    const where = position ? `, at line ${text.slice(0, Number(position)).split(/\r\n|\r|\n/).length}` : '';
    throw new PosthornError('invalid-config', `${source} is not valid JSON${where}`, {
      hint: 'It may be cut short, or an editor may have changed its quotes or broken its lines. Download it again.',
    });
  }
}

function isLoopbackWithPort(uri: string): boolean {
  const url = URL.parse(uri);
  // A web client's redirect must match exactly, so it has to name its port.
  return url?.protocol === 'http:' && isLoopback(url.hostname) && url.port !== '';
}

function fromClient(client: z.infer<typeof clientSchema>, web: boolean, source: string): ImportedCredentials {
  const { client_id: clientId, client_secret: clientSecret, redirect_uris: uris } = client;
  const warnings = clientSecret ? [] : [`${source} has no client_secret, and Google needs it`];
  // A desktop client takes any loopback address, whatever its file lists.
  const redirectUri = web ? (uris.find(isLoopbackWithPort) ?? uris[0]) : undefined;
  if (web && !uris.some(isLoopbackWithPort)) {
    warnings.push(
      `${source} lists no redirect URI such as http://localhost:8080/; register one, or sign in by pasting`,
    );
  }
  const app = { clientId, ...(clientSecret && { clientSecret }), ...(redirectUri && { redirectUri }) };
  return { kind: 'google-client', next: 'login', options: { provider: 'google', ...app }, warnings };
}

/** The JSON files that Google's console and libraries write. Their endpoints are not read: a file must not redirect secrets. */
export function readGoogle(text: string, source: string): ImportedCredentials {
  const file = parseJson(text, source);
  const parse = <T>(schema: z.ZodType<T>): T => parseOrThrow(schema, file, 'invalid-config', source);
  if ('installed' in file) return fromClient(parse(z.object({ installed: clientSchema })).installed, false, source);
  if ('web' in file) return fromClient(parse(z.object({ web: clientSchema })).web, true, source);
  if (file.type === 'service_account') {
    const { client_email: email, private_key: privateKey, private_key_id: keyId } = parse(serviceAccountSchema);
    const options = { provider: 'google', serviceAccount: maskOnInspect({ email, privateKey, keyId }) } as const;
    return { kind: 'google-service-account', next: 'add', options, warnings: [] };
  }
  if (file.type === 'authorized_user') {
    const { client_id: clientId, client_secret: clientSecret, refresh_token: refreshToken } = parse(userSchema);
    const options = { provider: 'google', clientId, clientSecret, tokens: maskOnInspect({ refreshToken }) } as const;
    return { kind: 'google-user', next: 'add', options, warnings: [] };
  }
  throw new PosthornError('invalid-config', `${source} is not one of Google's credentials files`, {
    hint: 'It needs "installed" or "web", or a "type" of service_account or authorized_user.',
  });
}
