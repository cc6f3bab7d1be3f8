import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import {
  type MailClient,
  type MailQuery,
  type MailSummary,
  PosthornError,
  type RestEmail,
} from '../../../core/plugin-entry.js';
import { eventually } from './eventually.js';

/** The mailbox that {@link mailSuite} works on. It must be able to send, read and delete. */
export interface MailFixture {
  /** The mailbox under test, as `horn.mail(account)` returns it. */
  mail: RestEmail;
  /** The account's own address. Every message goes to it, and must arrive in its inbox. */
  address: string;
  /** Puts a message in the inbox. By default the account sends it to itself. */
  receive?: ((raw: Buffer) => unknown) | undefined;
  /** How long to wait for a delivery or for the search index. @defaultValue 30000 */
  waitMs?: number | undefined;
  /** Called at the end of the check. */
  close?: (() => unknown) | undefined;
}

type OperationName = Parameters<MailClient['supports']>[0];

/** A mailbox that was written by hand may have only the members of `RestEmail`. `offers` is asked before any other. */
const isClient = (mail: RestEmail): mail is MailClient => typeof mail.supports === 'function';

export type Checks = Readonly<Record<string, (context: TestContext) => Promise<void>>>;

/** Not every provider can delete a folder, so every run shares this one. */
export const FOLDER = 'Posthorn Envoyés';
export const LABEL = 'posthorn-test';

export const refused = (work: Promise<unknown>, code: string): Promise<void> => assert.rejects(work, { code });

/** One check's use of a mailbox. Its messages all have `mark` in their subject, which is how they are found and removed. */
export class TestContext {
  readonly mail: MailClient;
  readonly address: string;
  readonly mark = `posthorn${randomBytes(6).toString('hex')}`;
  readonly waitMs: number;
  readonly #fixture: MailFixture;

  constructor(fixture: MailFixture) {
    this.#fixture = fixture;
    assert.ok(isClient(fixture.mail), 'mail must be a mailbox, as horn.mail(account) returns it');
    this.mail = fixture.mail;
    this.address = fixture.address;
    this.waitMs = fixture.waitMs ?? 30_000;
  }

  /** Retries a check until its assertions hold. */
  eventually<T>(check: () => Promise<T>): Promise<T> {
    return eventually(this.waitMs, check);
  }

  list(query: MailQuery = {}): Promise<MailSummary[]> {
    return this.mail.list({ subject: this.mark, ...query }).toArray();
  }

  /** Waits until the query gives exactly the messages whose subjects end in these words, in this order. */
  lists(query: MailQuery, words: readonly string[]): Promise<void> {
    return this.eventually(async () => {
      const found = (await this.list(query)).map(({ subject }) => subject.split(' ').at(-1));
      assert.deepEqual(found, words, `list(${JSON.stringify(query)}) gave [${found}], not [${words}]`);
    });
  }

  /** Waits for the one message with this subject. */
  arrival(subject: string, folder = 'inbox'): Promise<MailSummary> {
    return this.eventually(async () => {
      const [found, second] = (await this.list({ folder })).filter((message) => message.subject === subject);
      assert.ok(found, `"${subject}" is not in ${folder}`);
      assert.equal(second, undefined, `"${subject}" is in ${folder} twice`);
      return found;
    });
  }

  /** A message from the account to itself, with the subject "<mark> <word>". `rest` is further headers and the body. */
  raw(word: string, rest: readonly string[] = ['', `About ${word}.`]): Buffer {
    const head = [
      `From: ${this.address}`,
      `To: ${this.address}`,
      `Subject: ${this.mark} ${word}`,
      `Message-ID: <${word}.${this.mark}@posthorn.invalid>`,
      `Date: ${new Date().toUTCString()}`,
      'MIME-Version: 1.0',
    ];
    return Buffer.from([...head, ...rest, ''].join('\r\n'));
  }

  async receive(word: string, rest?: readonly string[]): Promise<MailSummary> {
    const raw = this.raw(word, rest);
    await (this.#fixture.receive ? this.#fixture.receive(raw) : this.mail.send({ raw }));
    return this.arrival(`${this.mark} ${word}`);
  }

  /** Whether the transport has an operation. If not, the call must be refused by name. */
  async offers(operation: OperationName, call: () => Promise<unknown>): Promise<boolean> {
    if (!(operation in this.mail)) return false;
    if (await this.mail.supports(operation)) return true;
    await assert.rejects(call, { code: 'unsupported', message: new RegExp(operation) });
    return false;
  }

  async cleanUp(): Promise<void> {
    const { mail, mark } = this;
    const folders = (await mail.supports('folders')) ? ['inbox', 'sent', 'trash', 'junk', FOLDER] : ['inbox'];
    for (const folder of folders) {
      const ours = (await this.list({ folder }).catch(unlessMissing))?.filter(({ subject }) => subject.includes(mark));
      for (const { id } of ours ?? []) await mail.delete(id).catch(unlessMissing);
    }
    if ('deleteFolder' in mail && (await mail.supports('deleteFolder'))) {
      for (const { id, name } of await mail.folders()) if (name.includes(mark)) await mail.deleteFolder(id);
    }
    if (!(await mail.supports('drafts'))) return;
    for (const { id, subject } of await mail.drafts({ limit: 50 }).toArray()) {
      if (subject.includes(mark)) await mail.deleteDraft(id).catch(unlessMissing);
    }
  }
}

function unlessMissing(error: unknown): undefined {
  if (error instanceof PosthornError && error.code === 'not-found') return undefined;
  throw error;
}
