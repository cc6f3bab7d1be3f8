import type { AppendResponseObject, ImapFlowError } from 'imapflow';
import type { ByteSource } from '../../../core/plugin-entry.js';
import { badResponse, timedOut } from '../connection/failures.js';
import { ReplyReader } from '../connection/reader.js';
import type { ImapSession } from './imap-client.js';

const HELD_BYTES = 2 * 1024 * 1024;
const TAG = 'upload';

/** IMAP takes no bare line feed, and a raw message may have them. */
async function* withCrlf(content: ByteSource): AsyncGenerator<Buffer> {
  let afterCr = false;
  for await (const chunk of content.stream()) {
    const isBare = (at: number): boolean => (at === 0 ? !afterCr : chunk[at - 1] !== 13);
    let bare = chunk.indexOf(10);
    while (bare >= 0 && !isBare(bare)) bare = chunk.indexOf(10, bare + 1);
    const lineEnding = (_: string, at: number): string => (isBare(at) ? '\r\n' : '\n');
    yield bare < 0 ? chunk : Buffer.from(chunk.toString('latin1').replace(/\n/g, lineEnding), 'latin1');
    if (chunk.length > 0) afterCr = chunk.at(-1) === 13;
  }
}

/** Adds a message to a folder. A large one is streamed, if the server will say which UID it got. */
export async function upload(
  session: ImapSession,
  path: string,
  content: ByteSource,
  flags: string[],
): Promise<AppendResponseObject> {
  const onWire = session.folders?.find((folder) => folder.path === path)?.pathAsListed;
  if (content.size > HELD_BYTES && onWire !== undefined && session.has('UIDPLUS')) {
    let size = 0;
    for await (const chunk of withCrlf(content)) size += chunk.length;
    const command = `APPEND "${onWire.replace(/["\\]/g, '\\$&')}" (${flags.join(' ')}) {${size}}`;
    const reply = await session.write(sendLiteral(session, command, withCrlf(content)));
    const [, validity, uid] = /^\[APPENDUID (\d{1,20}) (\d{1,10})\]/i.exec(reply) ?? [];
    return { destination: path, ...(validity && { uidValidity: BigInt(validity), uid: Number(uid) }) };
  }
  const chunks: Buffer[] = [];
  for await (const chunk of withCrlf(content)) chunks.push(chunk);
  return session.write(session.client.append(path, Buffer.concat(chunks), flags));
}

/** Imapflow sends only what is in memory, so this takes the socket from it, for good. Returns the text after the OK. */
async function sendLiteral(
  { client, connection }: ImapSession,
  command: string,
  literal: AsyncIterable<Buffer>,
): Promise<string> {
  const { socket } = client.unbind();
  connection.retire();
  socket.once('timeout', () => connection.end(timedOut(connection.endpoint)));
  socket.setTimeout?.(connection.endpoint.timeoutMs);
  // With only the limiter listening, the socket would flow between two reads, and lose what came then.
  socket.on('readable', () => {});
  const reader = new ReplyReader(socket, connection);
  socket.write(`${TAG} ${command}\r\n`);
  for (let sent = false; ; ) {
    const [word, status = '', ...rest] = (await reader.line()).split(' ');
    if (word === TAG) {
      const responseText = rest.join(' ');
      if (sent && status.toUpperCase() === 'OK') return responseText;
      if (!/^(?:NO|BAD)$/i.test(status))
        throw badResponse(connection.endpoint, 'broke the protocol in its reply to APPEND');
      const serverResponseCode = /^\[([\w-]+)/.exec(responseText)?.[1];
      const refusal: ImapFlowError = Object.assign(new Error(responseText), { responseStatus: status, responseText });
      throw Object.assign(refusal, { serverResponseCode });
    }
    if (word !== '+' || sent) continue;
    for await (const chunk of literal) await connection.wait((resolve) => socket.write(chunk, resolve));
    socket.write('\r\n');
    sent = true;
  }
}
