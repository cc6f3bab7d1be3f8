import { generateKeyPair, type KeyObject } from 'node:crypto';
import { promisify } from 'node:util';
import type { Grant } from './authority.js';
import { randomId } from './authority.js';
import { type Consent, escapeHtml, htmlPage, notice } from './consent.js';
import { formOf, json, type MockResponse } from './http.js';
import type { Route } from './router.js';

export function createRsaKeys(): Promise<{ publicKey: KeyObject; privateKey: KeyObject }> {
  return promisify(generateKeyPair)('rsa', { modulusLength: 2048 });
}

// Making an RSA key is the slowest thing that a sandbox does, so those of one process share one, made on first use.
let signingKeys: ReturnType<typeof createRsaKeys> | undefined;
const kid = randomId();

export async function signIdToken(claims: Record<string, unknown>): Promise<string> {
  signingKeys ??= createRsaKeys();
  const [{ SignJWT }, { privateKey }] = await Promise.all([import('jose'), signingKeys]);
  return new SignJWT(claims)
    .setProtectedHeader({ alg: 'RS256', typ: 'JWT', kid })
    .setIssuedAt()
    .setExpirationTime('1h')
    .sign(privateKey);
}

export async function jwksReply(): Promise<MockResponse> {
  signingKeys ??= createRsaKeys();
  const key = (await signingKeys).publicKey.export({ format: 'jwk' });
  return json(200, { keys: [{ ...key, kid, use: 'sig', alg: 'RS256' }] });
}

interface Device {
  readonly clientId: string;
  readonly scopes: readonly string[];
  readonly userCode: string;
  readonly expiresAt: number;
  polledAt: number;
  answer?: Grant | 'denied';
}

/** The device authorization grant (RFC 8628). */
export class Devices {
  readonly #devices = new Map<string, Device>();

  start(clientId: string, scopes: readonly string[], lifeMs: number): { device_code: string; user_code: string } {
    const userCode = randomId(6).replace(/\W|_/g, 'X').toUpperCase();
    const code = randomId();
    this.#devices.set(code, { clientId, scopes, userCode, expiresAt: Date.now() + lifeMs, polledAt: 0 });
    return { device_code: code, user_code: userCode };
  }

  poll(
    clientId: string,
    code: string,
    intervalMs: number,
  ): Grant | 'unknown' | 'expired' | 'too-soon' | 'pending' | 'denied' {
    const device = this.#devices.get(code);
    if (device?.clientId !== clientId) return 'unknown';
    if (device.expiresAt <= Date.now()) return 'expired';
    // Half the interval, since a loaded machine can bunch two well-spaced polls.
    const tooSoon = Date.now() - device.polledAt < intervalMs / 2;
    device.polledAt = Date.now();
    if (!device.answer) return tooSoon ? 'too-soon' : 'pending';
    this.#devices.delete(code);
    return device.answer;
  }

  /** The page where the user types the code. */
  routes(path: string, consent: Consent, vendor: string, account: string): Route[] {
    const waiting = (): Device[] => [...this.#devices.values()].filter((device) => !device.answer);
    const show = (): MockResponse =>
      htmlPage(
        200,
        'Connect a device',
        `<form method="post" action="${path}"><label>Code <input type="text" name="user_code" value="${escapeHtml(waiting().at(-1)?.userCode ?? '')}"></label><button>Next</button></form>`,
      );
    const ask: Route['handle'] = (request) => {
      const device = waiting().find(({ userCode }) => userCode === formOf(request).get('user_code'));
      if (!device) return notice(400, 'Unknown code', 'No device is waiting with this code.');
      const answer = (value: Grant | 'denied'): MockResponse => {
        device.answer = value;
        return notice(200, 'Done', 'You can go back to your device.');
      };
      return consent.ask({
        vendor,
        account,
        scopes: device.scopes,
        allow: (subject, scopes) => answer({ clientId: device.clientId, subject: subject.toLowerCase(), scopes }),
        deny: () => answer('denied'),
      });
    };
    return [
      { method: 'GET', path, labels: ['authorize'], handle: show },
      { method: 'POST', path, labels: ['authorize'], handle: ask },
    ];
  }
}
