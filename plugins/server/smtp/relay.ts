import { createHash, randomUUID } from 'node:crypto';
import {
  type DispatchOptions,
  type OperationInfo,
  type Operations,
  type PluginHost,
  PosthornError,
} from '../../../core/plugin-entry.js';
import type { Outbox } from '../../outbox/index.js';
import {
  type AccessControl,
  type AccountDirectory,
  type MailboxId,
  mayUse,
  onlyAccount,
  type StoredKey,
} from '../access/index.js';
import type { Host } from '../hosts/index.js';
import { type BounceReporter, headersToQuote, isAutomatic } from './bounces/index.js';
import { completeMessage, headerOf, isDeviceName, joinMessage, type Submitted, splitMessage } from './message.js';

export interface Envelope {
  /** Empty for a notification, as in `MAIL FROM:<>`. */
  readonly from: string;
  readonly to: readonly string[];
}

/** Where the mail of one login goes. */
export interface Route {
  readonly key: StoredKey;
  readonly account: string;
  readonly info: OperationInfo;
  readonly mailbox: MailboxId;
  readonly gateway: Pick<Host, 'names' | 'bounceTo'>;
}

interface Submission {
  readonly raw: Buffer;
  /** As the client gave it. */
  readonly envelope: Envelope;
  /** What `checkSender` gave. */
  readonly sender: string | undefined;
}

export interface RelayDependencies {
  readonly host: PluginHost;
  readonly access: AccessControl;
  readonly directory: AccountDirectory;
  readonly outbox: Pick<Outbox, 'add'>;
  readonly bounces: BounceReporter;
}

const operation = 'send';

export const inputOf = (raw: unknown, from: string | undefined, to: readonly string[]): object => ({
  raw,
  envelope: { ...(from && { from: { address: from } }), to: to.map((address) => ({ address })) },
});

/** A message with which to try an address or an account, and which is never sent. */
export const sample = { head: 'Subject: \r\n\r\n', to: ['nobody@example.com'] } as const;

export async function findSend(
  operations: Operations,
  account: string,
  options?: DispatchOptions,
): Promise<OperationInfo> {
  const info = await operations.find(account, operation, options);
  const { properties = {} } = info.input;
  if ('raw' in properties && 'envelope' in properties) return info;
  throw new PosthornError('unsupported', `The account "${account}" cannot send a whole mail message`, {
    hint: 'Relay through a mail account.',
  });
}

/** Hands whole messages to the outbox, for any provider whose `send` takes `raw` and `envelope`. */
export class Relay {
  readonly #parts: RelayDependencies;

  constructor(parts: RelayDependencies) {
    this.#parts = parts;
  }

  /** The host's account; else the one that the user name names, by name or address; else the key's only one. */
  async chooseRoute(key: StoredKey, username: string, gateway: Host): Promise<Route> {
    const { host, access } = this.#parts;
    const account = gateway.account ?? onlyAccount(key) ?? (await this.#accountNamed(key, username));
    access.permit(key, operation, account);
    const mailbox = await access.mailboxOf(key, account);
    return { key, account, mailbox, gateway, info: await findSend(host.operations, account, { mailbox }) };
  }

  /** Refuses an account that cannot send, or a sender that the key may not name. Returns the sender, if it is an address. */
  async checkSender(route: Route, from: string): Promise<string | undefined> {
    const sender = isDeviceName(from) ? undefined : from;
    const input = inputOf(sample.head, sender, sample.to);
    try {
      await this.#validate(route, input);
    } catch (error) {
      if (sender && error instanceof PosthornError && error.code === 'invalid-input')
        return this.checkSender(route, '');
      throw error;
    }
    await this.#permit(route, input);
    return sender;
  }

  /** Refuses an address as soon as it is named, so that one bad recipient does not cost the others the message. */
  checkRecipient(route: Route, address: string): Promise<void> {
    return this.#validate(route, inputOf(sample.head, undefined, [address]));
  }

  /** Resolves to the job's id once the message is durable. */
  async submit(route: Route, { raw, envelope, sender }: Submission): Promise<string> {
    const { host, outbox, bounces } = this.#parts;
    const { account, gateway } = route;
    const owner = route.key.id;
    const now = host.clock.now();
    const address = (await host.accounts.get(account))?.address;
    const given = splitMessage(raw);
    const message = completeMessage(given, now, address);
    const bytes = joinMessage(message);
    let recipients = [...envelope.to];
    await this.#permit(route, inputOf(bytes, sender, recipients));

    const mailbox = route.mailbox === undefined ? await host.mailboxes.idOf(account) : route.mailbox;
    const from = isReachable(address) ? address : undefined;
    const to = gateway.bounceTo ?? (isReachable(sender) ? sender : from);
    const note = to !== undefined &&
      !isAutomatic(given, envelope.from) && {
        owner,
        account,
        mailbox,
        to,
        from,
        hostName: gateway.names[0] ?? 'localhost',
        headers: headersToQuote(message),
        acceptedAt: now,
      };
    const identity = `smtp:${isRecognizable(given) ? digestOf(account, raw, envelope) : randomUUID()}`;
    for (let key = identity; ; ) {
      if (note) await bounces.expect({ ...note, recipients, key });
      const input = inputOf(bytes, sender, recipients);
      const job = await outbox.add(account, operation, input, { key, owner, mailbox, remote: true });
      if (job.state !== 'failed' && job.state !== 'cancelled') return job.id;
      // That copy will go no further, so this one is no duplicate, except for those whom it has already reached.
      const reached = job.recipients?.flatMap(({ address, state }) =>
        state === 'accepted' ? address.toLowerCase() : [],
      );
      recipients = recipients.filter((address) => !reached?.includes(address.toLowerCase()));
      if (recipients.length === 0) return job.id;
      key = `${identity}:${job.id}`;
    }
  }

  #validate({ account, mailbox }: Route, input: object): Promise<void> {
    return this.#parts.host.operations.validate(account, operation, input, { remote: true, mailbox });
  }

  #permit({ key, account, info, mailbox }: Route, input: object): Promise<void> {
    return this.#parts.access.permitInput(key, { account, info, input }, { remote: true, mailbox });
  }

  async #accountNamed(key: StoredKey, username: string): Promise<string> {
    const { host, directory } = this.#parts;
    if (mayUse(key, username) && (await host.accounts.get(username))) return username;
    const [account, another] = await directory.withAddress(key, username);
    if (account !== undefined && another === undefined) return account;
    throw new PosthornError('forbidden', 'The user name is not that of one account of this key', {
      hint: 'Use the name of the account as the user name.',
    });
  }
}

/** Nobody reads the mail of `root@localhost` or `scan@printer.local`. */
const isReachable = (address: string | undefined): boolean =>
  /@[^@[]+\.(?!(local|localdomain|invalid)$)[^@.]+$/i.test(address ?? '');

/**
 * A client that misses the 250 sends the same bytes again (RFC 1047). Without both Message-ID and Date, the same bytes
 * may well be a new message, such as a device's second alarm.
 */
const isRecognizable = (message: Submitted): boolean =>
  headerOf(message, 'message-id') !== undefined && headerOf(message, 'date') !== undefined;

const digestOf = (account: string, raw: Buffer, envelope: Envelope): string =>
  createHash('sha256')
    .update(JSON.stringify([account, envelope]))
    .update(raw)
    .digest('hex');
