import {
  type BackendUpdate,
  type BackendUpdateResult,
  type OperationContext,
  PosthornError,
} from '../../../core/plugin-entry.js';
import { badResponse, messageNotFound } from '../connection/failures.js';
import { neededPath, showsArchive } from './folders.js';
import type { Imap, ImapSession } from './imap-client.js';
import { checkKept, checkLabels, move, store, storeMarks, transfer } from './message-actions.js';
import { idOf, locate } from './messages.js';

// RFC 7162 §4 asks for commands of at most 8,192 bytes.
const MAX_SET_LENGTH = 6000;
// After this many, the fault is taken to be the folder's and not that of a few messages.
const MAX_HALVINGS = 32;
const NOT_THE_ACCOUNTS = /^(?:not-found|forbidden|rejected|unsupported)$/;

/** Messages of one folder that fit in one command. */
interface Batch {
  path: string;
  validity: string;
  /** In ascending order of UID. */
  members: { id: string; uid: number }[];
}

function uidSet(members: Batch['members']): string {
  return members
    .map(({ uid }, at) => {
      const startsRun = members[at - 1]?.uid !== uid - 1;
      if (startsRun) return `${at === 0 ? '' : ','}${uid}`;
      return members[at + 1]?.uid === uid + 1 ? '' : `:${uid}`;
    })
    .join('');
}

const halvesOf = ({ members, ...folder }: Batch): Batch[] => [
  { ...folder, members: members.slice(0, members.length >> 1) },
  { ...folder, members: members.slice(members.length >> 1) },
];

const fitted = (batch: Batch): Batch[] =>
  uidSet(batch.members).length > MAX_SET_LENGTH ? halvesOf(batch).flatMap(fitted) : [batch];

function batchesOf(ids: readonly string[]): Batch[] {
  const folders = new Map<string, Batch>();
  for (const id of ids) {
    const place = locate(id);
    if (!place) continue;
    const { path, validity, uid } = place;
    const batch = folders.get(`${validity} ${path}`) ?? { path, validity, members: [] };
    folders.set(`${validity} ${path}`, batch);
    batch.members.push({ id, uid });
  }
  for (const { members } of folders.values()) members.sort((one, other) => one.uid - other.uid);
  return [...folders.values()].flatMap(fitted);
}

/** Opens a batch's folder. STORE and MOVE pass over a UID that is gone and say nothing, so they are looked up first. */
async function present(session: ImapSession, { path, validity, members }: Batch): Promise<Batch[]> {
  const { uidValidity, exists } = await session.open(path, 'write');
  if (String(uidValidity) !== validity || exists === 0) return [];
  const uids = new Set(await session.search({ uid: uidSet(members), deleted: false }));
  // Gaps make the set longer.
  return uids.size > 0 ? fitted({ path, validity, members: members.filter(({ uid }) => uids.has(uid)) }) : [];
}

/** One call of `updateMany`. */
class BulkUpdate {
  readonly #results = new Map<string, BackendUpdateResult>();
  readonly #imap: Imap;
  readonly #update: BackendUpdate;
  readonly #context: OperationContext;
  #halvings = 0;
  #hasChanged = false;

  constructor(imap: Imap, update: BackendUpdate, context: OperationContext) {
    this.#imap = imap;
    this.#update = update;
    this.#context = context;
  }

  async run(ids: readonly string[]): Promise<BackendUpdateResult[]> {
    const { folder } = this.#update;
    await this.#imap.step(this.#context, 'idempotent', async (session) => {
      checkLabels(session, this.#update);
      if (folder !== undefined) await neededPath(session, folder);
    });
    const batches = batchesOf(ids);
    for (const [index, batch] of batches.entries()) {
      try {
        await this.#change(batch);
      } catch (error) {
        if (!this.#hasChanged || this.#context.signal.aborted || !(error instanceof PosthornError)) throw error;
        for (const rest of batches.slice(index)) this.#fail(rest, error);
        break;
      }
    }
    return ids.map((id) => this.#results.get(id) ?? { id, error: messageNotFound(id) });
  }

  #fail({ members }: Batch, error: PosthornError): void {
    for (const { id } of members) if (!this.#results.has(id)) this.#results.set(id, { id, error });
  }

  /** One damaged message makes a server refuse the whole command, so it is found by halving. */
  async #change(batch: Batch): Promise<void> {
    const { folder } = this.#update;
    try {
      for (const marked of await this.#imap.step(this.#context, 'idempotent', (session) =>
        this.#mark(session, batch),
      )) {
        if (folder === undefined) for (const { id } of marked.members) this.#results.set(id, { id });
        // Not retried once the command is out, as with a single move.
        else await this.#imap.step(this.#context, 'once', (session) => this.#move(session, marked, folder));
      }
    } catch (error) {
      if (!(error instanceof PosthornError) || error.affects === 'account' || !NOT_THE_ACCOUNTS.test(error.code))
        throw error;
      const members = batch.members.filter(({ id }) => !this.#results.has(id));
      if (error.code !== 'rejected' || members.length < 2 || this.#halvings++ >= MAX_HALVINGS)
        return this.#fail(batch, error);
      for (const half of halvesOf({ ...batch, members })) await this.#change(half);
    }
  }

  async #mark(session: ImapSession, batch: Batch): Promise<Batch[]> {
    const { add, remove, read, flagged } = this.#update;
    const found = await present(session, batch);
    for (const { members } of found) {
      checkKept(session, add);
      await storeMarks(session, uidSet(members), this.#update);
      await store(session, uidSet(members), [...add], [...remove], session.isGmail);
      this.#hasChanged ||= (read ?? flagged) !== undefined || add.length + remove.length > 0;
    }
    return found;
  }

  async #move(session: ImapSession, batch: Batch, folder: string): Promise<void> {
    const path = await neededPath(session, folder);
    const moved = (id: string, newId: string): void => {
      this.#hasChanged = true;
      this.#results.set(id, { id, newId });
    };
    for (const part of await present(session, batch)) {
      const { members } = part;
      if (path === batch.path) {
        // All Mail shows the inbox's messages too.
        if (showsArchive(session, folder)) await store(session, uidSet(members), [], ['\\Inbox'], true);
        for (const { id } of members) moved(id, id);
      } else if (session.has('UIDPLUS')) {
        const { uidMap, uidValidity } = await transfer(session, uidSet(members), path).catch(
          this.#stopIfCopied(session, part),
        );
        for (const { id, uid } of members) {
          const newUid = uidMap?.get(uid);
          if (newUid && uidValidity) moved(id, idOf({ path, uidValidity }, newUid));
        }
        if (!uidMap)
          this.#fail(part, badResponse(session.connection.endpoint, `did not tell the message's id in ${path}`));
      } else {
        // The server does not tell the new UIDs, so each message has to be looked for as it arrives.
        for (const member of members) {
          moved(
            member.id,
            await move(session, member.id, folder).catch(this.#stopIfCopied(session, { ...part, members: [member] })),
          );
        }
      }
    }
  }

  /** Messages that were copied but not removed must not be copied again. */
  #stopIfCopied(session: ImapSession, batch: Batch): (error: unknown) => never {
    return (error) => {
      const refusal = error instanceof PosthornError ? error : session.refusalOf(error);
      if (refusal && session.mayHaveWritten) this.#fail(batch, refusal);
      throw error;
    };
  }
}

/** Changes many messages with one STORE for each kind of change, and one MOVE, in each of their folders. */
export const updateMany = (
  imap: Imap,
  ids: readonly string[],
  update: BackendUpdate,
  context: OperationContext,
): Promise<BackendUpdateResult[]> => new BulkUpdate(imap, update, context).run(ids);
