import { Allowance, type Inbox, type ParsedMail, type ReceiveOptions } from '../../harness/index.js';
import { type Content, contentOf, newId, referencesOf } from './content.js';

/** What can be changed on a message that is no draft. */
export interface Marks {
  readonly isRead: boolean;
  readonly flagStatus: string;
  readonly categories: readonly string[];
  /** Extended properties, by their id in lower case. */
  readonly extended?: Readonly<Record<string, string>>;
}

export interface Item {
  readonly immutableId: string;
  /** Changes on every move. */
  readonly id: string;
  readonly folder: Folder;
  readonly conversationId: string;
  readonly stage: 'draft' | 'sent' | 'received';
  readonly receivedAt: Date;
  readonly modifiedAt: Date;
  readonly version: number;
  readonly content: Content;
  readonly marks: Marks;
}

/** The latest thing that happened to a message in one folder. */
export interface Change {
  readonly item: Item;
  readonly version: number;
  /** The version at which it came into the folder. */
  readonly since: number;
  readonly removed: boolean;
}

export interface Folder {
  readonly id: string;
  parent: Folder | undefined;
  displayName: string;
  /** By immutable id, oldest first. */
  readonly changes: Map<string, Change>;
}

export const noMarks: Marks = { isRead: true, flagStatus: 'notFlagged', categories: [] };

const wellKnownNames = {
  archive: 'Archive',
  deleteditems: 'Deleted Items',
  drafts: 'Drafts',
  inbox: 'Inbox',
  junkemail: 'Junk Email',
  outbox: 'Outbox',
  sentitems: 'Sent Items',
};
const aliases = new Map(
  Object.entries({ sent: 'sentitems', trash: 'deleteditems', spam: 'junkemail', junk: 'junkemail' }),
);

type Filing = Pick<Item, 'content' | 'folder' | 'stage' | 'marks'> &
  Partial<Pick<Item, 'receivedAt' | 'conversationId'>>;

export class Mailbox implements Inbox {
  readonly address: string;
  readonly folders = new Map<string, Folder>();
  readonly root = this.addFolder('Top of Information Store', undefined);
  readonly wellKnown = new Map([['msgfolderroot', this.root]]);
  /** By immutable id. */
  readonly items = new Map<string, Item>();
  readonly requests = new Allowance(10_000, 600_000);
  readonly uploadedBytes = new Allowance(150 * 1024 * 1024, 300_000);
  readonly recipients = new Allowance(10_000, 86_400_000);
  /** Told of each change in a folder, by the id of their subscription. */
  readonly listeners = new Map<string, (item: Item, type: 'created' | 'updated' | 'deleted') => void>();
  version = 0;
  /** How many requests have set out to change an item. */
  writes = 0;
  /** For each series of delta rounds, the highest generation of its links. */
  readonly deltaGenerations = new Map<number, number>();
  /** A delta link of an earlier epoch has expired. */
  epoch = 0;
  readonly #immutableIds = new Map<string, string>();
  readonly #conversations = new Map<string, string>();
  /** Sent copies that do not show yet, by immutable id. */
  readonly #inTransit = new Map<string, { draft: Item; copy: Item; indexed: () => boolean }>();

  constructor(address: string) {
    this.address = address;
    for (const [key, name] of Object.entries(wellKnownNames)) this.wellKnown.set(key, this.addFolder(name, this.root));
  }

  receive(
    raw: Buffer,
    parsed: ParsedMail,
    { folder: name = 'inbox', receivedAt, unread = true }: ReceiveOptions,
  ): string {
    const folder =
      this.wellKnown.get(aliases.get(name.toLowerCase()) ?? name.toLowerCase()) ??
      name
        .split('/')
        .reduce((parent, part) => this.childNamed(parent, part) ?? this.addFolder(part, parent), this.root);
    const stage = folder === this.folder('drafts') ? 'draft' : 'received';
    const marks = { ...noMarks, isRead: !unread };
    return this.put(this.create({ content: contentOf(raw, parsed), folder, stage, marks, receivedAt })).immutableId;
  }

  folder(name: keyof typeof wellKnownNames): Folder {
    return this.wellKnown.get(name) ?? this.root;
  }

  childrenOf(parent: Folder): Folder[] {
    return [...this.folders.values()].filter((folder) => folder.parent === parent);
  }

  childNamed(parent: Folder, name: string): Folder | undefined {
    return this.childrenOf(parent).find(({ displayName }) => displayName.toLowerCase() === name.toLowerCase());
  }

  addFolder(displayName: string, parent: Folder | undefined): Folder {
    const folder = { id: newId('AQMkAFo'), parent, displayName, changes: new Map() };
    this.folders.set(folder.id, folder);
    return folder;
  }

  removeFolder(folder: Folder): void {
    for (const child of this.childrenOf(folder)) this.removeFolder(child);
    for (const item of this.itemsIn(folder)) this.remove(item);
    this.folders.delete(folder.id);
  }

  itemsIn(folder: Folder): Item[] {
    return [...folder.changes.values()].filter(({ removed }) => !removed).map(({ item }) => item);
  }

  /** By either kind of id. */
  find(id: string): Item | undefined {
    return this.items.get(this.#immutableIds.get(id) ?? id);
  }

  /** A draft that was sent and whose copy does not show yet, as it was. */
  findInTransit(immutableId: string): Item | undefined {
    return this.#inTransit.get(immutableId)?.draft;
  }

  /** An item that is in no folder until it is `put`. */
  create({ receivedAt = new Date(), conversationId, ...filing }: Filing): Item {
    const known = [...referencesOf(filing.content), filing.content.messageId].map((id) => this.#conversations.get(id));
    return {
      ...filing,
      immutableId: newId('AAkALg'),
      id: newId('AAMkAG'),
      conversationId: conversationId ?? known.find(Boolean) ?? newId('AAQkAG'),
      receivedAt,
      modifiedAt: receivedAt,
      version: 0,
    };
  }

  /** Stores a new item, or the next state of one. */
  put(next: Item): Item {
    const before = this.items.get(next.immutableId);
    const moved = before !== undefined && before.folder !== next.folder;
    if (moved) this.remove(before);
    const item = { ...next, id: moved ? newId('AAMkAG') : next.id, version: this.version + 1, modifiedAt: new Date() };
    this.items.set(item.immutableId, item);
    this.#immutableIds.set(item.id, item.immutableId);
    this.#conversations.set(item.content.messageId, item.conversationId);
    this.#record(item, false);
    return item;
  }

  remove(item: Item): void {
    this.items.delete(item.immutableId);
    this.#immutableIds.delete(item.id);
    this.#record(item, true);
  }

  /** The copy shows once `indexed` says so. */
  fileSent(draft: Item, content: Content, indexed: () => boolean, keepsId: boolean): void {
    const folder = this.folder('sentitems');
    const ids = { id: newId('AAMkAG'), immutableId: keepsId ? draft.immutableId : newId('AAkALg') };
    const copy: Item = { ...draft, ...ids, folder, stage: 'sent', content, receivedAt: content.date };
    this.#conversations.set(content.messageId, draft.conversationId);
    this.#inTransit.set(draft.immutableId, { draft, copy, indexed });
  }

  /** Files the Sent copies whose time has come. */
  catchUp(): void {
    for (const [id, { copy, indexed }] of this.#inTransit) if (indexed() && this.#inTransit.delete(id)) this.put(copy);
  }

  #record(item: Item, removed: boolean): void {
    const { changes } = item.folder;
    const before = changes.get(item.immutableId);
    const version = ++this.version;
    changes.delete(item.immutableId);
    changes.set(item.immutableId, {
      item,
      version,
      since: before?.removed === false ? before.since : version,
      removed,
    });
    const type = before?.removed === false ? 'updated' : 'created';
    for (const listener of this.listeners.values()) listener(item, removed ? 'deleted' : type);
  }
}
