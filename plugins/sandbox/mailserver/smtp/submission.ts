import { randomUUID } from 'node:crypto';
import { Allowance, type Fault, headerOf, withHeaders } from '../../harness/index.js';
import type { Answer, Host, Outcome } from '../common/host.js';
import { hasLapsed, type Login } from '../common/login.js';
import type { Mailbox } from '../common/mailbox.js';

export const maxMessageBytes = 64 * 1024 * 1024;

export const accepted: Answer = { status: 250, text: '2.0.0 Accepted' };

const throttled = (login: Login | undefined): Answer =>
  login?.vendor === 'microsoft'
    ? { status: 432, text: '4.3.2 Concurrent connections limit exceeded' }
    : { status: 421, text: '4.7.0 Too many messages, try again later' };

const capped = (login: Login | undefined): Answer =>
  login?.vendor === 'microsoft'
    ? { status: 554, text: '5.2.0 STOREDRV.Submission.Exception:SubmissionQuotaExceededException' }
    : { status: 550, text: '5.4.5 Daily user sending limit exceeded' };

export function faultReply({ fault, status, code }: Fault, login: Login | undefined): Outcome {
  // An error reply promises that the message was not taken (RFC 5321 §4.2.5), so only silence can leave doubt.
  if (fault === 'accept-then-error') return 'drop';
  const usual = {
    throttle: throttled(login),
    'daily-cap': capped(login),
    error: { status: 550, text: `${code ?? '5.7.1'} Refused` },
  };
  const answer =
    fault === 'throttle' || fault === 'daily-cap' || fault === 'error'
      ? usual[fault]
      : { status: 451, text: '4.3.0 Temporary failure, try again later' };
  if (status === undefined) return answer;
  return { status, text: answer.text.replace(/^\d(?=\.)/, String(status).charAt(0)) };
}

function withVendorMessageId({ quirks }: Host, { vendor }: Login, raw: Buffer): Buffer {
  const given = headerOf(raw, 'message-id') ?? null;
  const replace = (keepAs: string): Buffer =>
    withHeaders(raw, { 'Message-ID': `<${randomUUID()}@${vendor}.test>`, [keepAs]: given });
  if (vendor === 'google' && !/^<[^\s<>@]+@[^\s<>@]+>$/.test(given ?? ''))
    return replace('X-Google-Original-Message-ID');
  return vendor === 'microsoft' && quirks.replacesMessageId ? replace('X-Microsoft-Original-Message-ID') : raw;
}

const minute = 60_000;
const day = 1440 * minute;

/** What the server accepts from a client that has logged in. */
export class Submission {
  readonly #host: Host;
  readonly #allowances = new Map<Mailbox, Record<'perMinute' | 'messages' | 'recipients', Allowance>>();
  readonly #greylistTries = new Map<string, number>();
  /** The login of every open connection. */
  readonly logins = new Set<Login>();

  constructor(host: Host) {
    this.#host = host;
  }

  checkSender(login: Login): Answer {
    if (hasLapsed(login)) return { status: 421, text: '4.7.0 Session expired, please log in again' };
    if (!this.#host.harness.limits || login.vendor !== 'microsoft') return accepted;
    const position = [...this.logins].filter(({ mailbox }) => mailbox === login.mailbox).indexOf(login);
    return position < 3 ? accepted : throttled(login);
  }

  checkRecipient(login: Login, address: string, soFar: number): Answer {
    const { recipientLimit, refusedRecipients, recipientReplies, greylisted, greylistTries } = this.#host.quirks;
    const limit = recipientLimit ?? (login.vendor === 'google' ? 100 : Number.POSITIVE_INFINITY);
    if (soFar >= limit) return { status: 452, text: '4.5.3 Too many recipients' };
    const wanted = address.toLowerCase();
    const isWanted = (one: string): boolean => one.toLowerCase() === wanted;
    if (wanted.endsWith('.invalid') || refusedRecipients.some(isWanted))
      return { status: 550, text: `5.1.1 <${address}>: no such user` };
    const reply = Object.entries(recipientReplies).find(([one]) => isWanted(one))?.[1];
    if (reply) return { status: Number.parseInt(reply, 10), text: reply.slice(4) };
    if (!greylisted.some(isWanted)) return accepted;
    const pair = `${login.mailbox.address} ${wanted}`;
    const tries = (this.#greylistTries.get(pair) ?? 0) + 1;
    this.#greylistTries.set(pair, tries);
    return tries > greylistTries
      ? accepted
      : { status: 450, text: `4.2.0 <${address}>: Recipient address rejected: Greylisted` };
  }

  /** `given` is missing if the message was too large to keep. */
  async submit(login: Login, from: string, recipients: string[], given: Buffer | undefined): Promise<Answer> {
    const { harness, quirks } = this.#host;
    if (!given) return { status: 552, text: `5.3.4 A message may have ${maxMessageBytes} bytes` };
    for (let at = given.indexOf(10); at >= 0; at = given.indexOf(10, at + 1)) {
      if (given[at - 1] !== 13) return { status: 550, text: '5.6.11 The message has a bare line feed' };
    }
    const refusal = harness.limits && this.#spend(login, recipients.length);
    if (refusal) return refusal;
    const raw = withVendorMessageId(this.#host, login, given);
    await harness.postOffice.deliver({ service: 'mailserver', from, recipients, raw });
    if (login.vendor !== 'mailserver' || quirks.savesSent) login.mailbox.sent.add(raw, ['\\Seen']);
    return accepted;
  }

  #spend(login: Login, recipients: number): Answer | undefined {
    if (login.vendor === 'mailserver') return undefined;
    const allowances = this.#allowances.get(login.mailbox) ?? {
      perMinute: new Allowance(30, minute),
      messages: new Allowance(2000, day),
      recipients: new Allowance(10_000, day),
    };
    this.#allowances.set(login.mailbox, allowances);
    if (login.vendor === 'microsoft' && allowances.perMinute.spend() > 0) {
      return { status: 421, text: '4.4.2 Message submission rate for this client has exceeded the configured limit' };
    }
    if (login.vendor === 'google' && allowances.messages.spend() > 0) return capped(login);
    return allowances.recipients.spend(recipients) > 0 ? capped(login) : undefined;
  }
}
