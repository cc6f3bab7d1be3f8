import type { JWTPayload, JWTVerifyGetKey } from 'jose';
import { z } from 'zod';
import {
  type OAuthUri,
  PosthornError,
  type PushReceipt,
  type PushRequest,
  type PushServices,
  readJson,
} from '../../../core/plugin-entry.js';
import { jsonIn } from '../gmail/api.js';
import { notificationIn, notificationInData } from './notification.js';
import type { EndpointOptions } from './options.js';

const DAY_MS = 86_400_000;
/** As in Google's own library, which also refuses a token that would last over a day. */
const CLOCK_TOLERANCE_S = 300;
const MAX_KEYS_BYTES = 256 * 1024;

const keysSchema = z.object({ keys: z.array(z.looseObject({})).min(1) });
const envelopeSchema = z.object({ message: z.looseObject({}) });

const forged = (problem: string): PosthornError =>
  new PosthornError('auth-failed', `The Pub/Sub notification is refused: ${problem}`, {
    hint: "Turn on the subscription's authentication, and give its audience and service account in google({ push }).",
  });

/** Receives the requests of a push subscription. Anyone can point a subscription at an endpoint, so each is verified. */
export class Endpoint {
  readonly #options: EndpointOptions;
  readonly #jwks: string;
  readonly #issuers: string[];
  #keys: { find: JWTVerifyGetKey; fetchedAt: number } | undefined;

  constructor(options: EndpointOptions, { jwks, issuer }: OAuthUri) {
    if (!jwks || !issuer) {
      throw new PosthornError(
        'invalid-config',
        'google(): push cannot be verified without endpoints.jwks and endpoints.issuer',
        {
          hint: 'Give both when you replace endpoints.token.',
        },
      );
    }
    this.#options = options;
    this.#jwks = jwks;
    this.#issuers = [issuer, issuer.replace(/^https?:\/\//, '')];
  }

  /** The only request that this class makes. No notification leads to it, whatever key it names. */
  async fetchKeys({ http, clock, signal }: PushServices): Promise<void> {
    const response = await http.request({ url: this.#jwks, maxBytes: MAX_KEYS_BYTES, signal });
    if (response.status !== 200) {
      throw new PosthornError('unavailable', `Google answered ${response.status} when asked for its signing keys`, {
        retryable: true,
      });
    }
    const { createLocalJWKSet } = await import('jose');
    this.#keys = { find: createLocalJWKSet(readJson(response, keysSchema)), fetchedAt: clock.now() };
  }

  async receive({ method, headers, body }: PushRequest, { clock }: PushServices): Promise<PushReceipt> {
    if (method !== 'POST') throw new PosthornError('invalid-input', 'A Pub/Sub notification must be a POST');
    const token = /^Bearer ([\w-]+\.[\w-]+\.[\w-]+)$/i.exec(headers.authorization ?? '')?.[1];
    if (!token) throw forged('it has no signed token');
    const { email, email_verified, exp = 0 } = await this.#verify(token, clock.now());
    if (exp * 1000 > clock.now() + DAY_MS) throw forged('its token lasts too long');
    // Google signs a token with this audience for any customer who asks. Only the address shows whose it is.
    if (typeof email !== 'string' || email.toLowerCase() !== this.#options.serviceAccountEmail.toLowerCase()) {
      throw forged('its token is of another service account');
    }
    if (email_verified !== true) throw forged("its token's address is not verified");

    const value = jsonIn(body.toString());
    // A subscription that unwraps its payloads posts the data alone.
    const notification = notificationIn(envelopeSchema.safeParse(value).data?.message) ?? notificationInData(value);
    if (notification) return { notifications: [notification] };
    throw new PosthornError('invalid-input', "The Pub/Sub message is not one of Gmail's notifications", {
      hint: 'Publish nothing else to the topic.',
    });
  }

  async #verify(token: string, now: number): Promise<JWTPayload> {
    // Keys that can no longer be refreshed may have been withdrawn.
    if (!this.#keys || now - this.#keys.fetchedAt > DAY_MS) {
      throw new PosthornError('unavailable', "Google's signing keys have not been fetched", { retryable: true });
    }
    const { errors, jwtVerify } = await import('jose');
    try {
      const { payload } = await jwtVerify(token, this.#keys.find, {
        algorithms: ['RS256'],
        issuer: this.#issuers,
        audience: this.#options.audience,
        requiredClaims: ['exp'],
        clockTolerance: CLOCK_TOLERANCE_S,
        currentDate: new Date(now),
      });
      return payload;
    } catch (error) {
      if (error instanceof errors.JWTExpired) throw forged('its token has expired');
      if (error instanceof errors.JWTClaimValidationFailed) throw forged(`its token's "${error.claim}" is wrong`);
      throw forged("its token is not signed with one of Google's keys");
    }
  }
}
