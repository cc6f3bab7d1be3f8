import { toPosthornError } from '../errors/amend.js';
import { PosthornError } from '../errors/posthorn-error.js';
import type { HttpClient } from '../http/types.js';
import type { Clock } from '../runtime/clock.js';
import type { Logger } from '../runtime/logger.js';
import type { OAuthHooks, OAuthStep } from './hooks.js';
import type { OAuthUri } from './presets/preset.js';

/** A certificate and its key, as PEM text, that an app signs client assertions with. */
export interface ClientCertificate {
  /** The certificate that is registered with the app. */
  certificate: string;
  /** Its key: RSA of 2048 bits or more, or a NIST curve. */
  privateKey: string;
  /** Decrypts the key, if it is encrypted. */
  passphrase?: string | undefined;
}

/** An app at a service: what every grant works with. */
export interface Client {
  readonly preset: OAuthUri;
  readonly clientId: string;
  readonly clientSecret?: string | undefined;
  readonly certificate?: ClientCertificate | undefined;
  readonly hooks: OAuthHooks;
  readonly http: HttpClient;
  readonly logger: Logger;
  readonly clock: Clock;
}

export const isOAuth1 = ({ preset }: Client): boolean => preset.requestToken !== undefined;

export const joinScopes = ({ preset }: Client, scopes: readonly string[] | undefined): string | undefined =>
  scopes?.join(preset.scopeSeparator ?? ' ') || undefined;

export function endpoint({ preset }: Client, name: 'authorize' | 'token' | 'device' | 'requestToken'): URL {
  const url = preset[name];
  if (url !== undefined) return new URL(url);
  throw new PosthornError('unsupported', `${preset.name} has no ${name} endpoint`, {
    hint: `Sign in another way, or add "${name}" to the preset.`,
  });
}

export type Fields = Readonly<Record<string, string | undefined>>;

export function setFields(params: URLSearchParams, fields: Fields): URLSearchParams {
  for (const [name, value] of Object.entries(fields)) if (value !== undefined) params.set(name, value);
  return params;
}

/** Logs how a step ended, and calls the hooks. */
export async function withHooks<Result>(client: Client, step: OAuthStep, run: () => Promise<Result>): Promise<Result> {
  const result = await withErrorHook(client, step, run);
  client.logger.debug({ service: client.preset.name, step }, 'oauth step done');
  await notify(client, step, () => client.hooks.after?.({ step }));
  return result;
}

/** For a part of a step, whose failure is the step's but whose success is not yet. */
export async function withErrorHook<Result>(
  client: Client,
  step: OAuthStep,
  run: () => Promise<Result>,
): Promise<Result> {
  try {
    return await run();
  } catch (caught) {
    const error = toPosthornError(caught);
    client.logger.debug({ service: client.preset.name, step, code: error.code }, 'oauth step failed');
    await notify(client, step, () => client.hooks.error?.({ step, error }));
    throw error;
  }
}

/** A fault in a listener must not cost the caller a token that has just been rotated. */
async function notify({ logger, preset }: Client, step: OAuthStep, hook: () => unknown): Promise<void> {
  try {
    await hook();
  } catch {
    logger.warn({ service: preset.name, step }, 'an oauth hook threw');
  }
}
