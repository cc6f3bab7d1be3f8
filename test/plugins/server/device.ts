// An SMTP client that says exactly what a test gives it.
import { expect } from 'vitest';
import { dial, serve } from './mock-provider.js';

/** The HTTP host is the first, and the SMTP host the second. */
export const serveSmtp = (host = {}, options = {}, hornOptions = {}) =>
  serve({ hosts: [{ port: 0 }, { protocol: 'smtp', port: 0, ...host }], ...options }, hornOptions);

export const auth = (user, secret) => `AUTH PLAIN ${Buffer.from(`\0${user}\0${secret}`).toString('base64')}`;
export const opening = ['MAIL FROM:<scanner@example.com>', 'RCPT TO:<ada@example.com>', 'DATA'];
export const identity = 'Message-ID: <1@example.com>\r\nDate: Mon, 4 Jan 2027 09:00:00 +0000\r\n';
export const dated = `${identity}\r\nHello\r\n.`;

export function talk(client) {
  const reply = async () => (await client.until(/^\d{3} .*\r\n/m)).trim();
  const say = (line) => {
    client.socket.write(`${line}\r\n`);
    return reply();
  };
  /** Gives the first refusal, or the reply to the message. */
  const submit = async (data, commands = opening) => {
    for (const line of commands) {
      const answer = await say(line);
      if (/^[45]/.test(answer)) return answer;
    }
    return say(data);
  };
  return { ...client, reply, say, submit };
}

export async function greet(port, login = undefined) {
  const client = talk(dial(port));
  await client.reply();
  const offer = await client.say('EHLO test');
  if (login) expect(await client.say(auth(...login))).toMatch(/^235/);
  return { ...client, offer };
}
