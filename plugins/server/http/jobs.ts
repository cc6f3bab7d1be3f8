import type { z } from 'zod';
import { PosthornError, parseOrThrow } from '../../../core/plugin-entry.js';
import type { Job, JobSelection } from '../../outbox/index.js';
import { describesServer, mayRun, mayUse, onlyAccount } from '../access/index.js';
import type { Exchange } from './exchange.js';
import { cancelSelection, countsQuery, jobQuery, resolution, retrySelection } from './job-schemas.js';
import { invalid, queryOf, withJson } from './request.js';
import { sendJson } from './response.js';

type Change = 'cancel' | 'retry';

export function describeJob({ owner: _, ...job }: Job): Job {
  const { error, recipients } = job;
  if (!error || !describesServer(error.code)) return job;
  const message = 'The server could not do it';
  return {
    ...job,
    error: { code: 'internal', message, delivery: error.delivery },
    recipients: recipients?.map((one) => (one.reason === error.message ? { ...one, reason: message } : one)),
  };
}

/** The outbox keeps owners apart. Release 1's jobs have none, and go by the key's accounts and operations. */
const maySee = ({ key }: Exchange, job: Job): boolean => mayUse(key, job.account) && mayRun(key, job.operation);

const hasCode = (error: unknown, ...codes: string[]): boolean =>
  error instanceof PosthornError && codes.includes(error.code);

/** Without an account, a limited key would learn how many jobs release 1 stored for the others. */
function scopeOf({ access, key }: Exchange, named: string | undefined): { owner: string; account: string | undefined } {
  const account = named ?? onlyAccount(key);
  if (account !== undefined) access.permitAccount(key, account);
  else if (!mayUse(key, '*')) throw invalid('This key has several accounts', 'Name one as account.');
  return { owner: key.id, account };
}

function readBody<Body>(exchange: Exchange, schema: z.ZodType<Body>, what: string): Promise<Body> {
  const { access, key, request, url } = exchange;
  queryOf(url, []);
  return withJson(access, key, request, async (body) => parseOrThrow(schema, body, 'invalid-input', what));
}

export async function listJobs(exchange: Exchange): Promise<void> {
  const { queue, url, response } = exchange;
  const given = queryOf(url, Object.keys(jobQuery.shape));
  const query = parseOrThrow(jobQuery, given, 'invalid-input', 'Cannot list the jobs');
  const { items, cursor } = await queue.list({ ...query, ...scopeOf(exchange, query.account) });
  await sendJson(response, 200, { items: items.filter((job) => maySee(exchange, job)).map(describeJob), cursor });
}

export async function countJobs(exchange: Exchange): Promise<void> {
  const { account } = queryOf(exchange.url, Object.keys(countsQuery.shape));
  await sendJson(exchange.response, 200, await exchange.queue.counts(scopeOf(exchange, account)));
}

/** An account for which only other keys' jobs wait is left out, as it would tell of those. */
export async function listWaiting({ queue, key, url, response }: Exchange): Promise<void> {
  queryOf(url, []);
  const items = [];
  for (const waiting of await queue.waiting()) {
    const { account } = waiting;
    if (mayUse(key, account) && (await queue.counts({ owner: key.id, account })).queued > 0) items.push(waiting);
  }
  await sendJson(response, 200, { items });
}

export async function showJob(exchange: Exchange, reference: string): Promise<void> {
  await sendJson(exchange.response, 200, describeJob(await findJob(exchange, reference)));
}

export async function changeJob(exchange: Exchange, reference: string, change: Change): Promise<void> {
  const { id } = await findJob(exchange, reference);
  await sendJson(exchange.response, 200, describeJob(await exchange.queue[change](id, { owner: exchange.key.id })));
}

export async function resolveJob(exchange: Exchange, reference: string): Promise<void> {
  const { queue, key, response } = exchange;
  const { outcome } = await readBody(exchange, resolution, 'Cannot resolve the job');
  const { id } = await findJob(exchange, reference);
  await sendJson(response, 200, describeJob(await queue.resolve(id, outcome, { owner: key.id })));
}

export async function changeJobs(exchange: Exchange, change: Change): Promise<void> {
  const { queue, response } = exchange;
  const select = async <State extends Job['state']>(
    schema: z.ZodType<JobSelection<State>>,
    changeAll: (selection: JobSelection<State>) => Promise<{ count: number }>,
  ): Promise<{ count: number }> => {
    const { account, state } = await readBody(exchange, schema, `Cannot ${change} the jobs`);
    const selection = { state, ...scopeOf(exchange, account) };
    const visible = await visibleIfNotAll(exchange, selection);
    return visible ? changeEach(exchange, visible, change) : changeAll(selection);
  };
  const result =
    change === 'cancel'
      ? select(cancelSelection, (selection) => queue.cancelMany(selection))
      : select(retrySelection, (selection) => queue.retryMany(selection));
  await sendJson(response, 200, await result);
}

/** The ids that the key may change, if the selection also holds jobs of release 1 that are beyond it. */
async function visibleIfNotAll(exchange: Exchange, selection: JobSelection): Promise<string[] | undefined> {
  if (mayRun(exchange.key, '*')) return undefined;
  const ids: string[] = [];
  let hidden = false;
  let cursor: string | undefined;
  do {
    const page = await exchange.queue.list({ ...selection, cursor });
    const visible = page.items.filter((job) => maySee(exchange, job));
    ids.push(...visible.map(({ id }) => id));
    hidden ||= visible.length < page.items.length;
    cursor = page.cursor;
  } while (cursor);
  return hidden ? ids : undefined;
}

async function changeEach(
  { queue, key }: Exchange,
  ids: readonly string[],
  change: Change,
): Promise<{ count: number }> {
  let count = 0;
  for (const id of ids) {
    try {
      await queue[change](id, { owner: key.id });
      count++;
    } catch (error) {
      if (!hasCode(error, 'conflict', 'not-found')) throw error;
    }
  }
  return { count };
}

/** Another key's job and one that does not exist look the same. The outbox's own errors may name other jobs. */
async function findJob(exchange: Exchange, reference: string): Promise<Job> {
  queryOf(exchange.url, []);
  const job = await exchange.queue.get(reference, { owner: exchange.key.id }).catch((error: unknown) => {
    if (hasCode(error, 'not-found', 'conflict', 'invalid-input')) return undefined;
    throw error;
  });
  if (job && maySee(exchange, job)) return job;
  throw new PosthornError('not-found', 'This key has no single job of that id or idempotency key', {
    hint: 'GET /v1/outbox lists its jobs.',
  });
}
