import { once } from 'node:events';
import { connect } from 'node:net';
import { createInterface } from 'node:readline';
import { connect as connectTls } from 'node:tls';
import { ImapFlow } from 'imapflow';
import { createTransport } from 'nodemailer';
import { onTestFinished } from 'vitest';

export const base64 = (text) => Buffer.from(text).toString('base64');
export const xoauth2 = (user, token) => base64(`user=${user}\x01auth=Bearer ${token}\x01\x01`);
export const oauthBearer = (user, token) => base64(`n,a=${user},\x01host=h\x01auth=Bearer ${token}\x01\x01`);
export const plain = (box) => base64(`\0${box.mailserver.address}\0${box.mailserver.password}`);
export const message = (subject, body = 'Hello') =>
  `From: Ada <ada@example.com>\r\nTo: user@mail.test\r\nSubject: ${subject}\r\n\r\n${body}\r\n`;

const withPassword = (box) => ({ user: box.mailserver.address, pass: box.mailserver.password });

export function smtp(box, { server = box.mailserver.smtp, auth = withPassword(box) as object } = {}) {
  const { host, port, security, ca } = server;
  return createTransport({ host, port, secure: security === 'tls', tls: { ca }, auth });
}

export async function imap(box, { server = box.mailserver.imap, accessToken = '', user = '' } = {}) {
  const { host, port, security, ca } = server;
  const auth = accessToken ? { user, accessToken } : withPassword(box);
  const client = new ImapFlow({ host, port, secure: security === 'tls', tls: { ca }, auth, logger: false });
  client.on('error', () => undefined);
  onTestFinished(() => client.close());
  await client.connect();
  return client;
}

/** A bare connection. A line is undefined once the server has hung up. */
export async function dial({ host, port, security, ca }: { host; port; security; ca? }) {
  let socket = security === 'tls' ? connectTls({ host, port, ca }) : connect(port, host);
  onTestFinished(() => void socket.destroy());
  const listen = () => {
    const reader = createInterface({ input: socket.setEncoding('latin1'), crlfDelay: Number.POSITIVE_INFINITY });
    reader.on('error', () => reader.close());
    return reader[Symbol.asyncIterator]();
  };
  let lines = listen();
  const read = () =>
    lines.next().then(
      ({ value }) => value,
      () => undefined,
    );
  /** Sends a line and gives the reply's lines, joined, up to the one that matches `last`. */
  async function say(line, last = /^(?!\d{3}-|\* )/) {
    socket.write(`${line}\r\n`, 'latin1');
    const reply: string[] = [];
    for (let next = await read(); next !== undefined; next = await read()) {
      reply.push(next);
      if (last.test(next)) break;
    }
    return reply.length > 0 ? reply.join('\n') : undefined;
  }
  return {
    greeting: await read(),
    read,
    say,
    write: (text) => socket.write(text, 'latin1'),
    cut: () => socket.destroy(),
    async startTls() {
      socket = connectTls({ socket, host, ca });
      await once(socket, 'secureConnect');
      lines = listen();
    },
  };
}
