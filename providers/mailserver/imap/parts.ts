import { randomUUID } from 'node:crypto';
import type { MessageStructureObject } from 'imapflow';
import { type AttachmentInfo, parseMail } from '../../../core/plugin-entry.js';
import { tooLarge } from '../connection/failures.js';
import { fetchMany } from './fetch.js';
import type { ImapSession } from './imap-client.js';
import { findMessage } from './messages.js';

const HEADERS_AT_ONCE = 200;
const TYPE = /^content-type[ \t]*:(.*(?:\r?\n[ \t].*)*)\r?\n?/gim;
const ENCODING = /^content-transfer-encoding[ \t]*:(.*(?:\r?\n[ \t].*)*)\r?\n?/gim;

/** An attachment, with its transfer encoding, or with its content if the whole message had to be read. */
export interface Part {
  info: AttachmentInfo;
  encoding: string;
  content?: Buffer;
}

interface Leaf {
  node: MessageStructureObject;
  /** Its own headers, with one character a byte. */
  head: string;
}

const isMultipart = ({ type }: MessageStructureObject): boolean => type.startsWith('multipart/');
const valueIn = (head: string, field: RegExp): string | undefined => [...head.matchAll(field)][0]?.[1]?.trim();
const linesOf = (head: Buffer | undefined): string => (head?.toString('latin1') ?? '').replace(/(?<=^|\n)\r?\n$/, '');

/** An enclosed message is one attachment, as `parseMail` has it. */
const nodesOf = (node: MessageStructureObject): MessageStructureObject[] =>
  isMultipart(node) ? [node, ...(node.childNodes ?? []).flatMap(nodesOf)] : [node];

async function leavesOf(session: ImapSession, uid: number, root: MessageStructureObject): Promise<Leaf[]> {
  const nodes = nodesOf(root).filter((node) => !isMultipart(node));
  const leaves: Leaf[] = [];
  for (let at = 0; at < nodes.length; at += HEADERS_AT_ONCE) {
    const some = nodes.slice(at, at + HEADERS_AT_ONCE);
    const [row] = await fetchMany(session, [uid], { bodyParts: some.map(({ part }) => `${part}.mime`) });
    leaves.push(...some.map((node) => ({ node, head: linesOf(row?.bodyParts?.get(`${node.part}.mime`)) })));
  }
  return leaves;
}

/** The message with all its headers, and each leaf's index in place of its body. */
function outline(root: MessageStructureObject, rootHead: string, leaves: readonly Leaf[]): Buffer {
  let index = 0;
  function write(node: MessageStructureObject, given = ''): string {
    if (!isMultipart(node)) {
      const head = leaves[index]?.head ?? '';
      // In a digest a part has no type of its own, and only the structure tells it.
      const type = valueIn(head, TYPE) === undefined ? `Content-Type: ${node.type}\r\n` : '';
      return `${type}${head.replace(ENCODING, '').replace(/[^\n]$/, '$&\r\n')}\r\n${index++}`;
    }
    const boundary = randomUUID();
    const children = (node.childNodes ?? []).map((child) => `--${boundary}\r\n${write(child)}\r\n`).join('');
    const others = given.replace(TYPE, '').replace(ENCODING, '');
    return `Content-Type: ${node.type}; boundary=${boundary}\r\n${others}\r\n${children}--${boundary}--\r\n`;
  }
  return Buffer.from(write(root, rootHead), 'latin1');
}

/** Whether the server found no parts where the headers promise some, as in a multipart that was itself encoded. */
const isDamaged = (root: MessageStructureObject, leaves: readonly Leaf[]): boolean =>
  leaves.some(({ head }) => /^multipart\//i.test(valueIn(head, TYPE) ?? '')) ||
  nodesOf(root).some(
    (node) => isMultipart(node) && (node.childNodes ?? []).every((child) => !isMultipart(child) && !child.size),
  );

async function partsOfWhole(session: ImapSession, id: string): Promise<Part[]> {
  const { source = '' } = (await findMessage(session, id, 'read', { source: true })).message;
  return (await parseMail(source)).attachments.map(({ content, ...facts }, index) => ({
    info: { id: String(index + 1), ...facts, size: content.length },
    encoding: '',
    content,
  }));
}

/** A message's attachments. Its outline goes through `parseMail`, so that they are exactly those that `get` returns. */
export async function partsOf(session: ImapSession, id: string): Promise<Part[]> {
  const { message } = await findMessage(session, id, 'read', { bodyStructure: true, headers: true });
  const root = message.bodyStructure;
  // Imapflow drops a structure that is past its limit of depth.
  if (!root)
    throw tooLarge(session.connection.endpoint, 'a message whose parts are nested too deep to list; get it whole');
  const head = linesOf(message.headers);
  const leaves = isMultipart(root) ? await leavesOf(session, message.uid, root) : [{ node: root, head }];
  if (isDamaged(root, leaves)) return partsOfWhole(session, id);
  return (await parseMail(outline(root, head, leaves))).attachments.flatMap(({ content, ...facts }) => {
    const leaf = leaves[Number(content.toString())];
    if (!leaf) return [];
    const { part = '1', size, encoding = '' } = leaf.node;
    return { info: { id: part, ...facts, size }, encoding: (valueIn(leaf.head, ENCODING) ?? encoding).toLowerCase() };
  });
}
