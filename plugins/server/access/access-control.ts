import type { Socket } from 'node:net';
import { TLSSocket } from 'node:tls';
import type { BrokerConnection } from '../../../core/broker/index.js';
import {
  type DispatchOptions,
  isLoopback,
  type OperationInfo,
  type PluginHost,
  PosthornError,
  type PosthornErrorOptions,
} from '../../../core/plugin-entry.js';
import { BodyLimiter } from './body-limiter.js';
import { type ApiKey, findKey, type StoredKey } from './keys.js';
import type { Limits } from './limits.js';
import { type MailboxId, mailboxOf } from './mailboxes.js';
import { foreignSender } from './senders.js';

const minuteMs = 60_000;

const covers = (granted: readonly string[], name: string): boolean => granted.includes('*') || granted.includes(name);

export const mayUse = (key: ApiKey, account: string): boolean => covers(key.accounts, account);
export const mayRun = (key: ApiKey, operation: string): boolean => covers(key.operations, operation);
export const onlyAccount = ({ accounts }: ApiKey): string | undefined =>
  accounts.length === 1 && accounts[0] !== '*' ? accounts[0] : undefined;

/** The checks that every protocol makes before a call: TLS, the API key, its permissions and its rate limit. */
export class AccessControl {
  readonly limits: Limits;
  readonly bodies: BodyLimiter;
  /** A hosts file may set it, so it is settled only when the hosts start. */
  allowPlaintext: boolean;
  readonly #host: PluginHost;
  readonly #onRefusal: (code: string) => void;
  /** By key id, the time until which its requests so far are paid for. */
  readonly #paidUntil = new Map<string, number>();

  constructor(host: PluginHost, limits: Limits, allowPlaintext: boolean, onRefusal: (code: string) => void) {
    this.#host = host;
    this.limits = limits;
    this.allowPlaintext = allowPlaintext;
    this.#onRefusal = onRefusal;
    this.bodies = new BodyLimiter(limits, (...refusal) => this.#refuse(...refusal));
  }

  isPrivate(socket: Socket | BrokerConnection): boolean {
    if ('tag' in socket) {
      return socket.encrypted || isLoopback(socket.remoteAddress ?? 'localhost') || this.allowPlaintext;
    }
    // A Unix socket has no address; nor has one that is already destroyed.
    const local = socket.localAddress === undefined ? !socket.destroyed : isLoopback(socket.localAddress);
    return socket instanceof TLSSocket || local || this.allowPlaintext;
  }

  requirePrivate(socket: Socket | BrokerConnection): void {
    if (this.isPrivate(socket)) return;
    throw this.#refuse('tls-required', 'API keys are not taken without TLS', {
      hint: 'Use the TLS port. If a key was sent, it could be read on the network: revoke it.',
    });
  }

  /** Reads the store each time, so that a revoked key stops working on connections that are already open. */
  async identify(secret: string | undefined): Promise<StoredKey> {
    const key = secret ? await findKey(this.#host.vault, secret) : undefined;
    if (key) return key;
    throw this.#refuse('unauthorized', secret ? 'The API key is wrong or revoked' : 'An API key is required', {
      hint: 'Make one on the server with `posthorn keys create`.',
    });
  }

  /** Identifies the key and counts one request against its rate. */
  async admit(secret: string | undefined): Promise<StoredKey> {
    const key = await this.identify(secret);
    const now = this.#host.clock.now();
    const paidUntil = Math.max(this.#paidUntil.get(key.id) ?? 0, now) + minuteMs / this.limits.requestsPerMinute;
    const retryAfterMs = Math.round(paidUntil - now - minuteMs);
    if (retryAfterMs > 0) {
      const message = `The key has made more than ${this.limits.requestsPerMinute} requests a minute`;
      throw this.#refuse('rate-limited', message, { hint: 'Wait, then retry.', retryable: true, retryAfterMs });
    }
    this.#paidUntil.set(key.id, paidUntil);
    return key;
  }

  /** Goes by the names alone, so that a key cannot find out which other accounts exist. */
  permit(key: ApiKey, operation: string, account?: string): void {
    if (account !== undefined) this.permitAccount(key, account);
    if (!mayRun(key, operation)) throw this.#forbid(`call ${JSON.stringify(operation)}`);
  }

  permitAccount(key: ApiKey, account: string): void {
    if (!mayUse(key, account)) throw this.#forbid(`use the account ${JSON.stringify(account)}`);
  }

  /** The mailbox that a key's call on one of its accounts is held to. */
  mailboxOf(key: StoredKey, account: string): Promise<MailboxId> {
    return mailboxOf(this.#host, key, account);
  }

  /** Refuses an input whose text is too long, or whose sender the key may not name. */
  async permitInput(
    key: ApiKey,
    call: { account: string; info: OperationInfo; input: unknown },
    options: DispatchOptions,
  ): Promise<void> {
    const { account, info, input } = call;
    this.bodies.checkText(info, input);
    const namesSender = info.input.properties?.from !== undefined && info.effect !== 'read';
    if (!key.ownSenders || !namesSender) return;
    const sender = await foreignSender(this.#host, { account, operation: info.name, input }, options);
    if (sender === undefined) return;
    throw this.#refuse('forbidden', `The key may not send as ${JSON.stringify(sender.slice(0, 254))}`, {
      hint: "Use the account's address or one of its aliases, or leave the sender out.",
    });
  }

  #forbid(act: string): PosthornError {
    return this.#refuse('forbidden', `The key may not ${act}`, { hint: 'Ask for a key that is allowed to.' });
  }

  #refuse(code: string, message: string, options: PosthornErrorOptions): PosthornError {
    this.#onRefusal(code);
    return new PosthornError(code, message, { ...options, delivery: 'not-sent' });
  }
}
