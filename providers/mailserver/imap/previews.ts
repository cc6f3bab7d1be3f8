import { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import type { MessageStructureObject } from 'imapflow';
import { parseMail } from '../../../core/plugin-entry.js';
import { fetchReadable } from './fetch.js';
import type { ImapSession } from './imap-client.js';
import { decodeTransfer } from './transfer-encoding.js';

const TEXT_BYTES = 4 * 1024;
// HTML often starts with pages of styles.
const HTML_BYTES = 64 * 1024;
// No more than a line break or two, as mailers write in a text part that they leave blank.
const BLANK_BYTES = 4;

function bodiesOf(node: MessageStructureObject): MessageStructureObject[] {
  if (node.type.startsWith('multipart/')) return (node.childNodes ?? []).flatMap(bodiesOf);
  return /^text\/(?:plain|html)$/.test(node.type) && node.disposition !== 'attachment' ? [node] : [];
}

function previewPart(root: MessageStructureObject): MessageStructureObject | undefined {
  const bodies = bodiesOf(root);
  return bodies.find(({ size = 0 }) => size > BLANK_BYTES) ?? bodies[0];
}

const bytesFor = ({ type }: MessageStructureObject): number => (type === 'text/html' ? HTML_BYTES : TEXT_BYTES);

async function textOf(node: MessageStructureObject, start: Buffer): Promise<string> {
  const isCut = start.length >= bytesFor(node);
  const decoded = await buffer(decodeTransfer(Readable.from([start]), node.encoding?.toLowerCase() ?? ''));
  const bytes = decoded.toString('latin1');
  // Half a character would make the whole text look like another character set.
  const whole = isCut
    ? bytes.slice(0, -8) + bytes.slice(-8).replace(/(?:[\xc0-\xff][\x80-\xbf]{0,3})?(?:=\w?)?$/, '')
    : bytes;
  const parameters = ['charset', 'format', 'delsp'].flatMap((name) => {
    const value = node.parameters?.[name];
    return value && /^[\w.:-]+$/.test(value) ? `; ${name}=${value}` : [];
  });
  const part = Buffer.from(`Content-Type: ${node.type}${parameters.join('')}\r\n\r\n${whole}`, 'latin1');
  return (await parseMail(part)).plainText ?? '';
}

/** The start of the text of these messages of the open folder, by UID. Messages of the same shape share one FETCH. */
export async function previewsOf(session: ImapSession, uids: readonly number[]): Promise<Map<number, string>> {
  const shapes = new Map<string, { key: string; maxLength: number; nodes: Map<number, MessageStructureObject> }>();
  for (const { uid, bodyStructure } of await fetchReadable(session, uids, { bodyStructure: true })) {
    const node = bodyStructure && previewPart(bodyStructure);
    if (!node) continue;
    const key = node.part ?? '1';
    const shape = shapes.get(`${key} ${node.type}`) ?? { key, maxLength: bytesFor(node), nodes: new Map() };
    shapes.set(`${key} ${node.type}`, shape);
    shape.nodes.set(uid, node);
  }
  const previews = new Map<number, string>();
  for (const { key, maxLength, nodes } of shapes.values()) {
    const query = { bodyParts: [{ key, start: 0, maxLength }] };
    for (const { uid, bodyParts } of await fetchReadable(session, [...nodes.keys()], query)) {
      const [node, start] = [nodes.get(uid), bodyParts?.get(key)];
      if (node && start) previews.set(uid, await textOf(node, start));
    }
  }
  return previews;
}
