import { Allowance, type Inbox, type ParsedMail, type ReceiveOptions } from '../harness/index.js';
import { invalid, notFound } from './errors.js';

export interface Content {
  readonly raw: Buffer;
  readonly parsed: ParsedMail;
}

export interface Message extends Content {
  readonly id: string;
  readonly threadId: string;
  readonly internalDate: number;
  readonly labelIds: Set<string>;
  /** Whether lists show it yet. */
  readonly indexed: () => boolean;
  historyId: number;
}

export interface HistoryRecord {
  readonly id: number;
  readonly type: 'messageAdded' | 'messageDeleted' | 'labelAdded' | 'labelRemoved';
  readonly message: Summary;
  readonly labelIds?: readonly string[];
}

interface Summary {
  id: string;
  threadId: string;
  labelIds: string[];
}

interface Filing {
  labelIds: string[];
  threadId?: string | undefined;
  internalDate?: number | undefined;
  indexed?: () => boolean;
}

/** Is given the labels that a changed message has, or has just lost. */
type ChangeListener = (box: Mailbox, labelIds: readonly string[]) => void;

export function summaryOf({ id, threadId, labelIds }: Message): Summary {
  return { id, threadId, labelIds: [...labelIds] };
}

const categories = ['PERSONAL', 'SOCIAL', 'PROMOTIONS', 'UPDATES', 'FORUMS'].map((name) => `CATEGORY_${name}`);
export const systemLabels = [
  'INBOX',
  'SENT',
  'DRAFT',
  'SPAM',
  'TRASH',
  'UNREAD',
  'STARRED',
  'IMPORTANT',
  ...categories,
];
const folderAliases = new Map([
  ['DRAFTS', 'DRAFT'],
  ['JUNK', 'SPAM'],
]);

const topicOf = (mail: ParsedMail): string => (mail.subject ?? '').replace(/^(\s*(re|fwd?):)+/i, '').trim();

let lastId = 0x19b0_0000_0000_0000n;

export class Mailbox implements Inbox {
  readonly address: string;
  readonly messages = new Map<string, Message>();
  /** Draft id to its current message. */
  readonly drafts = new Map<string, Message>();
  /** Draft id to the message that it was sent as, where such ids linger. */
  readonly sentDrafts = new Map<string, Message>();
  /** The addresses to send as. A personal account's own has no display name. */
  readonly senders = new Map<string, { name: string; verified: boolean }>();
  /** Label id to name. */
  readonly labels = new Map(systemLabels.map((id) => [id, id]));
  readonly quota = new Allowance(6000, 60_000);
  readonly sends = new Allowance(2000, 86_400_000);
  history: HistoryRecord[] = [];
  historyId = 1000;
  /** An earlier cursor has expired. */
  oldestHistoryId = 1000;
  #labelCount = 0;
  readonly #onChange: ChangeListener;

  constructor(address: string, onChange: ChangeListener) {
    this.#onChange = onChange;
    this.address = address;
    this.senders.set(address, { name: '', verified: true });
  }

  receive(raw: Buffer, parsed: ParsedMail, { folder = 'inbox', receivedAt, unread = true }: ReceiveOptions): string {
    const name = folderAliases.get(folder.toUpperCase()) ?? folder;
    const labelIds = name.toLowerCase() === 'archive' ? [] : [this.labelNamed(name) ?? this.addLabel(name)];
    if (unread) labelIds.push('UNREAD');
    // Mail to oneself shares a thread with its sent copy.
    const sent = [...this.messages.values()].find(
      (other) => other.labelIds.has('SENT') && parsed.messageId && other.parsed.messageId === parsed.messageId,
    );
    const threadId = (sent ?? this.parentOf(parsed))?.threadId;
    const message = this.add({ raw, parsed }, { labelIds, threadId, internalDate: receivedAt?.getTime() });
    if (message.labelIds.has('DRAFT')) this.drafts.set(`r${message.id}`, message);
    return message.id;
  }

  /** A message that this one refers to and shares its subject with. */
  parentOf(mail: ParsedMail, threadId?: string): Message | undefined {
    const ids = `${mail.inReplyTo ?? ''} ${mail.references ?? ''}`.match(/<[^<>]+>/g);
    if (!ids) return undefined;
    return [...this.messages.values()].find(
      (other) =>
        ids.some((id) => id === other.parsed.messageId) &&
        topicOf(other.parsed) === topicOf(mail) &&
        (threadId === undefined || other.threadId === threadId),
    );
  }

  labelNamed(name: string): string | undefined {
    return [...this.labels].find(([, other]) => other.toLowerCase() === name.toLowerCase())?.[0];
  }

  addLabel(name: string): string {
    const id = `Label_${++this.#labelCount}`;
    this.labels.set(id, name);
    return id;
  }

  get(id: string | undefined): Message {
    return this.messages.get(id ?? '') ?? notFound();
  }

  /** The draft to send or update. */
  draft(id: string): Message {
    return this.drafts.get(id) ?? (this.sentDrafts.has(id) ? invalid('Message not a draft') : notFound());
  }

  thread(id: string | undefined): Message[] {
    const messages = [...this.messages.values()].filter((message) => message.threadId === id);
    return messages.length > 0 ? messages : notFound();
  }

  add(content: Content, filing: Filing): Message {
    const id = (++lastId).toString(16);
    const message = {
      ...content,
      id,
      threadId: filing.threadId ?? id,
      labelIds: new Set(filing.labelIds),
      internalDate: filing.internalDate ?? Date.now(),
      indexed: filing.indexed ?? (() => true),
      historyId: 0,
    };
    this.messages.set(id, message);
    this.#record('messageAdded', message);
    return message;
  }

  delete(message: Message): void {
    this.messages.delete(message.id);
    for (const drafts of [this.drafts, this.sentDrafts]) {
      for (const [id, draft] of drafts) if (draft === message) drafts.delete(id);
    }
    this.#record('messageDeleted', message);
  }

  /** Both records show the labels as they are after the whole change. */
  relabel(message: Message, add: readonly string[], remove: readonly string[]): void {
    const added = add.filter((id) => !message.labelIds.has(id));
    for (const id of added) message.labelIds.add(id);
    const removed = remove.filter((id) => message.labelIds.delete(id));
    if (added.length > 0) this.#record('labelAdded', message, added);
    if (removed.length > 0) this.#record('labelRemoved', message, removed);
  }

  expireHistory(): void {
    this.history = [];
    this.oldestHistoryId = ++this.historyId;
  }

  #record(type: HistoryRecord['type'], message: Message, labelIds?: string[]): void {
    // History ids rise, but not by one.
    this.historyId += 3;
    message.historyId = this.historyId;
    this.history.push({ id: this.historyId, type, message: summaryOf(message), ...(labelIds && { labelIds }) });
    this.#onChange(this, [...message.labelIds, ...(labelIds ?? [])]);
  }
}
