import { createHash } from 'node:crypto';
import { PosthornError } from '../../core/plugin-entry.js';
import type { JobState } from './api.js';
import { ANY_OWNER, type JobRow, newestFirst, type Queue, type RowQuery } from './queue/queue.js';

export const JOB_ID = /^[\da-f]{32}$/;
const ID_PREFIX = /^[\da-f]{6,31}$/;

const sha256 = (value: unknown): string => createHash('sha256').update(JSON.stringify(value)).digest('hex');

/** Starts with a hash of the key alone, so that the one index also finds a key whose account is not known. */
export const keyHashOf = (key: string, account: string, owner: string | undefined): string =>
  keyHashPrefixOf(key) + sha256([account, key, owner]).slice(0, 32);

const keyHashPrefixOf = (key: string): string => sha256(key).slice(0, 32);

/** Finds a job by an id that its message carries. A Message-ID is the same with and without its brackets. */
export const referenceHash = (account: string, id: string): string =>
  sha256([account, id.trim().replace(/^<|>$/g, '')]).slice(0, 32);

/** As format 1 stored it. */
export const oldKeyHashOf = (key: string, account: string): string => sha256([account, key]);

// The prefix keeps a caller's text apart from ANY_OWNER.
export const ownerColumn = (owner: string | undefined): string | null => (owner === undefined ? null : `:${owner}`);

export const ownerIn = ({ owner }: Pick<JobRow, 'owner'>): string | undefined =>
  owner === null || owner === ANY_OWNER ? undefined : owner.slice(1);

/** The values of the `owner` column that a caller sees. One that names no owner sees all. */
export const visibleTo = (owner: string | undefined): (string | undefined)[] =>
  owner === undefined ? [undefined] : [`:${owner}`, ANY_OWNER];

export interface JobFilter extends Pick<RowQuery, 'idPrefix' | 'before' | 'limit'> {
  account?: string | undefined;
  state?: JobState | undefined;
  key?: string | undefined;
  owner?: string | undefined;
}

/** The rows that match, newest first. */
export async function findRows(queue: Queue, { key, owner, ...filters }: JobFilter): Promise<JobRow[]> {
  const queries: RowQuery[] = visibleTo(owner).map((column) => ({
    ...filters,
    owner: column,
    keyHashPrefix: key === undefined ? undefined : keyHashPrefixOf(key),
  }));
  if (key !== undefined) {
    const accounts = filters.account === undefined ? await queue.accountsWithOldKeys() : [filters.account];
    for (const account of accounts) queries.push({ ...filters, keyHash: oldKeyHashOf(key, account) });
  }
  const rows: JobRow[] = [];
  for (const query of queries) rows.push(...(await queue.find(query)));
  return rows.sort(newestFirst).slice(0, filters.limit);
}

/** The one job that has this id, or else this key, or else an id that starts like this. */
export async function findRow(queue: Queue, reference: string, owner: string | undefined): Promise<JobRow> {
  const [row, other] = typeof reference === 'string' ? await candidates(queue, reference, owner) : [];
  if (!row) {
    throw new PosthornError('not-found', `There is no job ${JSON.stringify(reference)}`, {
      hint: 'Give its id, at least 6 characters of it, or its key. Finished jobs are forgotten after retentionMs.',
    });
  }
  if (!other) return row;
  throw new PosthornError('conflict', `More than one job answers to ${JSON.stringify(reference)}`, {
    hint: `Give the whole id, such as ${row.id} or ${other.id}.`,
  });
}

async function candidates(queue: Queue, reference: string, owner: string | undefined): Promise<JobRow[]> {
  if (JOB_ID.test(reference)) {
    const [row] = await queue.find({ id: reference, limit: 1 });
    if (row && visibleTo(owner).some((column) => column === undefined || column === row.owner)) return [row];
  }
  const keyed = await findRows(queue, { key: reference, owner, limit: 2 });
  if (keyed.length > 0 || !ID_PREFIX.test(reference)) return keyed;
  return findRows(queue, { idPrefix: reference, owner, limit: 2 });
}
