import { z } from 'zod';
import { PosthornError } from '../../errors/posthorn-error.js';
import { LONGEST_TIMER_MS } from '../../runtime/clock.js';
import { type Client, endpoint, joinScopes, setFields, withHooks } from '../client.js';
import { invokeCallback } from '../hooks.js';
import { withVerifiedClaims } from '../id-token.js';
import type { LoginOptions } from '../options.js';
import { badResponse, lenientSeconds } from '../response.js';
import { postForm, requestTokens } from '../token-endpoint.js';
import type { Tokens } from '../tokens/tokens.js';
import { loginTimeout, rejectionOf, waitForUser } from './waiting.js';

// RFC 8628 §3.2 and §3.5.
const DEFAULT_INTERVAL_S = 5;
const SLOW_DOWN_MS = 5000;
const DEFAULT_LIFE_S = 900;

// These are printed in terminals.
const shown = z.string().regex(/^[^\p{Cc}\p{Cf}]+$/u);
const link = shown.regex(/^https?:\/\//).optional();

const codesSchema = z.object({
  device_code: z.string().min(1),
  user_code: shown,
  verification_uri: link,
  // Google's name for it.
  verification_url: link,
  verification_uri_complete: link.catch(undefined),
  expires_in: lenientSeconds,
  interval: lenientSeconds,
});

type Codes = z.infer<typeof codesSchema>;

async function requestCodes(client: Client, { scopes, signal }: LoginOptions): Promise<Codes & { url: string }> {
  const form = setFields(new URLSearchParams(), { scope: joinScopes(client, scopes) });
  const codes = codesSchema.safeParse(await postForm(client, endpoint(client, 'device'), form, 'device', signal)).data;
  const url = codes?.verification_uri ?? codes?.verification_url;
  if (!codes || !url) throw badResponse(client.preset.name, 'no usable device code');
  return { ...codes, url };
}

async function poll(client: Client, codes: Codes, lifeMs: number, signal: AbortSignal): Promise<Tokens> {
  const { clock } = client;
  const fields = { grant_type: 'urn:ietf:params:oauth:grant-type:device_code', device_code: codes.device_code };
  const endsAt = clock.now() + lifeMs;
  let intervalMs = Math.max(1, codes.interval ?? DEFAULT_INTERVAL_S) * 1000;
  while (clock.now() < endsAt) {
    await clock.sleep(intervalMs, { signal });
    try {
      return await requestTokens(client, 'device', fields, signal);
    } catch (error) {
      if (!(error instanceof PosthornError)) throw error;
      // `slow_down` is retryable, and so is a lost connection, which the user's sign-in should outlive.
      if (error.retryable) intervalMs = Math.max(intervalMs + SLOW_DOWN_MS, error.retryAfterMs ?? 0);
      else if (error.details?.error !== 'authorization_pending') throw error;
    }
  }
  throw loginTimeout(lifeMs);
}

/** The device authorization grant (RFC 8628). */
export async function deviceLogin(client: Client, options: LoginOptions): Promise<Tokens> {
  const codes = await withHooks(client, 'authorize', () => requestCodes(client, options));
  const lifeMs = Math.min((codes.expires_in ?? DEFAULT_LIFE_S) * 1000, options.timeoutMs ?? LONGEST_TIMER_MS);
  const prompt = { url: codes.url, userCode: codes.user_code, completeUrl: codes.verification_uri_complete };
  return withHooks(client, 'token', async () => {
    const tokens = await waitForUser(client, lifeMs, options.signal, (limits) =>
      Promise.race([
        rejectionOf(invokeCallback('device', () => options.device?.({ ...prompt, ...limits }))),
        poll(client, codes, lifeMs, limits.signal),
      ]),
    );
    return withVerifiedClaims(client, tokens, options, options.signal);
  });
}
