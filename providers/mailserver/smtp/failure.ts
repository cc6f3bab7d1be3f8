import type { NodemailerError } from 'nodemailer';
import { PosthornError, type PosthornErrorOptions } from '../../../core/plugin-entry.js';
import {
  amended,
  badResponse,
  connectionLost,
  loginRefused,
  quoted,
  timedOut,
  tlsFailure,
  tooLarge,
} from '../connection/failures.js';
import { type Endpoint, nameOf } from '../connection/servers.js';
import { accountErrorIn, detailOf, isTemporary, refusesSender, saysTooManyRecipients } from './replies.js';

const HOUR_MS = 3_600_000;
const LATER = { retryable: true, hint: 'Retry later, or queue deliveries in the outbox.' };

/** What is known of the message whose transaction failed. */
export interface MessageFacts {
  /** Whether it names another sender than the account's own address. */
  choseSender: boolean;
}

/**
 * Whether a reply to a message's last line says that it was not taken. A 421, or a 4.4.x, may come from a proxy that
 * had passed the message on when it lost the server behind it. Gmail's 421 4.7.x and Exchange's 421 4.4.2 about the
 * submission rate are their own. Half a line before a cut is no reply to DATA.
 */
export const refusesMessage = ({ command, response = '' }: NodemailerError): boolean =>
  command === 'DATA' &&
  /^[45]\d\d(?:[ -]|$)/.test(response) &&
  (/^421[ -]4\.7\.|submission rate/i.test(response) || !/^421|^\d{3}[ -][45]\.4\.[0-27]\b/.test(response));

/** `facts` is missing before a transaction starts, when every failure is the account's. */
export function smtpFailure(error: NodemailerError, endpoint: Endpoint, facts?: MessageFacts): PosthornError {
  const { code, command, response = '', responseCode: status = 0 } = error;
  const isRefusal = status >= 400 && status < 600;
  if (facts && isRefusal && command !== 'CONN') return transactionRefused(error, endpoint, facts);
  if (code === 'EMESSAGE' && !response) {
    return new PosthornError('too-large', `The ${nameOf(endpoint)} takes no message so large: ${error.message}`, {
      hint: 'Attachments grow by a third when they are encoded.',
      affects: 'message',
    });
  }
  if (code === 'EENVELOPE' && !response)
    return new PosthornError('invalid-input', error.message, { affects: 'message' });
  const failure = isRefusal ? sessionRefused(error, endpoint) : connectionFailure(error, endpoint);
  return amended(failure, { affects: 'account' });
}

function connectionFailure(error: NodemailerError, endpoint: Endpoint): PosthornError {
  const { code, command, response = '' } = error;
  if (code === 'ETIMEDOUT') return timedOut(endpoint);
  if (command === 'STARTTLS') return tlsFailure(endpoint, `it refused STARTTLS: ${response}`);
  if (code === 'EPROTOCOL' && !response && /exceeds maximum/.test(error.message))
    return tooLarge(endpoint, 'a reply that is too long');
  if (code === 'EPROTOCOL' || response) return badResponse(endpoint, `broke the protocol: ${quoted(error.message)}`);
  return connectionLost(endpoint, error, error.originalCode ?? '');
}

/** A refusal of the greeting, EHLO, STARTTLS or AUTH, or the server's goodbye. */
function sessionRefused(error: NodemailerError, endpoint: Endpoint): PosthornError {
  const { code, command, response = '', responseCode: status = 0 } = error;
  const message = `The ${nameOf(endpoint)} answered: ${quoted(response)}`;
  const isHello = command === 'EHLO' || command === 'HELO';
  const nameHint = isHello && { hint: "If it objects to this machine's name, set smtp.name to one that it accepts." };
  if (status < 500) {
    // 454 is a failure of the server's own TLS or user database (RFC 3207 §4, RFC 4954 §6).
    const trouble = status === 454 || isHello ? undefined : accountErrorIn(response, { toRecipient: false });
    const isLimit = trouble === 'rate' || trouble === 'daily-cap';
    return new PosthornError(isLimit ? 'rate-limited' : 'unavailable', message, { ...LATER, status, ...nameHint });
  }
  if (command === 'STARTTLS') return tlsFailure(endpoint, `it refused STARTTLS: ${response}`);
  if (command === 'EHLO' && endpoint.security === 'starttls')
    return tlsFailure(endpoint, `it refused EHLO, which STARTTLS needs: ${response}`);
  if (code === 'EAUTH' || status === 530) return loginRefused(endpoint, response, { status });
  return new PosthornError('rejected', message, {
    hint: 'The server does not serve this client; its reply says why.',
    status,
    ...nameHint,
  });
}

function transactionRefused(error: NodemailerError, endpoint: Endpoint, facts: MessageFacts): PosthornError {
  const { command, rejectedErrors = [] } = error;
  const toRecipient = command === 'RCPT TO';
  const replies = rejectedErrors.map(({ response = '' }) => response);
  // Of several, the one that decides what happens next.
  const reply =
    replies.find((one) => one.startsWith('421') || accountErrorIn(one, { toRecipient })) ?? error.response ?? '';
  const status = Number.parseInt(reply, 10);
  const message = `The ${nameOf(endpoint)} ${toRecipient ? 'refused every recipient' : 'answered'}: ${quoted(reply)}`;
  const trouble = accountErrorIn(reply, { toRecipient });
  const affects = trouble ? 'account' : whoseFault(reply, command, facts);
  const known: PosthornErrorOptions = { status, affects };
  if (trouble === 'daily-cap')
    return new PosthornError('rate-limited', message, { ...known, ...LATER, retryAfterMs: HOUR_MS });
  if (trouble === 'rate') return new PosthornError('rate-limited', message, { ...known, ...LATER });
  if (status < 500) return new PosthornError('unavailable', message, { ...known, ...LATER });
  if (trouble === 'login') return loginRefused(endpoint, reply, known);
  return new PosthornError(!toRecipient && !trouble && isAboutSize(reply) ? 'too-large' : 'rejected', message, {
    ...known,
    retryable: !trouble && replies.some(isTemporary),
    hint:
      affects === 'account'
        ? 'The server will not send for this account; its reply says why.'
        : 'The server will not take the message as it stands; its reply says why.',
  });
}

const isAboutSize = (reply: string): boolean =>
  /^\d{3}[ -]5\.(?:3\.4|2\.3)\b|^552[ -](?!5\.\d)/.test(reply) && !saysTooManyRecipients(reply);

function whoseFault(reply: string, command: string | undefined, { choseSender }: MessageFacts): 'message' | 'account' {
  const sendersOwner = choseSender ? 'message' : 'account';
  if (reply.startsWith('421')) return 'account';
  if (refusesSender(reply)) return sendersOwner;
  if (command === 'RCPT TO' || isAboutSize(reply) || saysTooManyRecipients(reply)) return 'message';
  // RFC 3463 §2: subjects 1, 2, 6 and 7 are addresses, mailboxes, content and policy. The rest are the server's own.
  const isVerdict = reply.startsWith('5') || /^[1267]\./.test(detailOf(reply)) || /gr[ae]y-?list|spam/i.test(reply);
  if (!isVerdict) return 'account';
  return command === 'MAIL FROM' ? sendersOwner : 'message';
}
