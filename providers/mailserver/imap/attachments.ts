import { Readable } from 'node:stream';
import type { AttachmentInfo, AttachmentStream, OperationContext } from '../../../core/plugin-entry.js';
import { attachmentNotFound, tooLarge } from '../connection/failures.js';
import { MAX_MESSAGE_BYTES } from '../connection/limits.js';
import type { Imap, ImapSession } from './imap-client.js';
import { findMessage } from './messages.js';
import { partsOf } from './parts.js';
import { decodeTransfer } from './transfer-encoding.js';

const WINDOW_BYTES = 2 * 1024 * 1024;

export const listAttachments = async (session: ImapSession, id: string): Promise<AttachmentInfo[]> =>
  (await partsOf(session, id)).map(({ info }) => info);

/** Fetched a window at a time, each a step of its own: a slow reader holds no connection, and a dropped one is resumed. */
export async function openAttachment(
  imap: Imap,
  id: string,
  key: string,
  context: OperationContext,
): Promise<AttachmentStream> {
  const part = (await imap.step(context, 'read', (session) => partsOf(session, id))).find(
    ({ info }) => info.id === key,
  );
  if (!part) throw attachmentNotFound(key);
  async function* windows(): AsyncGenerator<Buffer> {
    for (let start = 0; start <= MAX_MESSAGE_BYTES; start += WINDOW_BYTES) {
      const query = { bodyParts: [{ key, start, maxLength: WINDOW_BYTES }] };
      const { message } = await imap.step(context, 'read', (session) => findMessage(session, id, 'read', query));
      const window = message.bodyParts?.get(key);
      if (window) yield window;
      if (window?.length !== WINDOW_BYTES) return;
    }
    throw tooLarge(imap.demand(context).endpoint, `an attachment of over ${MAX_MESSAGE_BYTES} bytes`);
  }
  const content = Readable.from(part.content ? [part.content] : decodeTransfer(windows(), part.encoding), {
    objectMode: false,
  });
  return { filename: part.info.filename, contentType: part.info.contentType, content };
}
