import type { NodemailerError, SentMessageInfo, Transport } from 'nodemailer';
import { PosthornError, type RestEmail } from '../../core/plugin-entry.js';

/** What `sendMail` returns: nodemailer's usual fields, with the sent copy's id where the service tells it. */
export interface PosthornSentInfo extends SentMessageInfo {
  accepted: string[];
  rejected: string[];
  /** An error for each recipient in `rejected`, with the server's reason. */
  rejectedErrors: NodemailerError[];
  response: string;
  /** The sent copy's id, where the service returns one. */
  id: string | undefined;
  /** The id of the sent copy's thread, where the service has threads. */
  threadId: string | undefined;
}

/**
 * A nodemailer transport that sends through any Posthorn account. Nodemailer still writes the message, so its templates,
 * plugins and options work as before. A failure is a `PosthornError`.
 *
 * @example
 * const transporter = nodemailer.createTransport(nodemailerTransport(horn.mail('work')));
 */
export function nodemailerTransport(mail: Pick<RestEmail, 'send' | 'profile'>): Transport<PosthornSentInfo> {
  async function send({ message, data }: Parameters<Transport['send']>[0]): Promise<PosthornSentInfo> {
    if (data.dsn) {
      throw new PosthornError('unsupported', 'dsn cannot be requested through Posthorn', { delivery: 'not-sent' });
    }
    const envelope = message.getEnvelope();
    const ownId = message.messageId();
    // Nodemailer leaves Bcc out of the headers, and the envelope brings those recipients back.
    const { id, threadId, messageId, accepted, rejected } = await mail.send(
      { raw: message.createReadStream(), envelope: { from: envelope.from || undefined, to: envelope.to } },
      { signal: data.signal },
    );
    return {
      envelope,
      id,
      threadId,
      accepted,
      messageId: messageId ?? ownId,
      response: '250 Accepted',
      rejected: rejected.map(({ address }) => address),
      rejectedErrors: rejected.map(({ address, reason, temporary }) =>
        Object.assign(new Error(reason), {
          code: 'EENVELOPE',
          recipient: address,
          response: reason,
          // A recipient whose transaction never started has no reply of their own.
          responseCode: Number.parseInt(reason, 10) || (temporary ? 451 : 554),
        }),
      ),
    };
  }

  return {
    name: 'Posthorn',
    version: '1',
    supportsAbortSignal: true,
    send: (message, done) => void send(message).then((info) => done(null, info), done),
    verify(done?: (error: Error | null, ok?: true) => void): Promise<true> | undefined {
      const verified = mail.profile().then(
        () => true as const,
        (error: unknown) => {
          // An account that may only send cannot be asked who it is.
          if (error instanceof PosthornError && error.code === 'scope-missing') return true as const;
          throw error;
        },
      );
      if (!done) return verified;
      verified.then((ok) => done(null, ok), done);
      return undefined;
    },
  };
}
