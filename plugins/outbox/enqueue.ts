import { createHash } from 'node:crypto';
import { z } from 'zod';
import { type DeliveryDescription, field, PosthornError, parseOrThrow } from '../../core/plugin-entry.js';
import type { AddOptions, Job } from './api.js';
import { newId } from './ids.js';
import { type OpenJob, storedDescription } from './job-codec.js';
import { keyHashOf, oldKeyHashOf, ownerColumn } from './lookup.js';
import type { Part, RowQuery } from './queue/queue.js';
import { announce, keyField, ownerField, type Services } from './services.js';

const addOptions = z.strictObject({
  key: keyField,
  at: field.date().optional(),
  owner: ownerField,
  mailbox: z.string().nullish(),
  remote: z.boolean().optional(),
  signal: z.instanceof(AbortSignal).optional(),
});

/** Validates a delivery and stores it as a job, unless its key already names one. */
export async function enqueue(
  services: Services,
  { account, operation, input }: { account: string; operation: string; input: unknown },
  options: AddOptions,
): Promise<Job> {
  const { operations, mailboxes, payloads, codec, queue } = services;
  const {
    key,
    at,
    owner,
    mailbox: wanted,
    remote,
    signal,
  } = parseOrThrow(addOptions, options, 'invalid-input', 'Cannot queue');
  const createdAt = codec.now();
  const id = newId(createdAt);
  const hash = key === undefined ? undefined : createHash('sha256').update(`${operation}\n`);
  let written = false;
  try {
    let parts: Part[] = [];
    let provider = '';
    let mailbox = '';
    let description: DeliveryDescription = {};
    await operations.validate(account, operation, input, {
      remote,
      signal,
      mailbox: wanted,
      onDescribe: (given) => (description = given),
      async use(valid) {
        mailbox = wanted ?? (await mailboxes.idOf(account));
        provider = await providerOf(services, account, operation, wanted);
        written = true;
        parts = await payloads.write(id, valid, hash, signal);
      },
    });
    const record = {
      provider,
      operation,
      key,
      mailbox,
      description: storedDescription(description),
      inputBytes: parts[0]?.[1].length,
      fingerprint: hash?.digest('base64'),
      createdAt,
      attempts: 0,
      failures: 0,
    };
    const keyHash = key === undefined ? null : keyHashOf(key, account, owner);
    const scheduled = at !== undefined && at.getTime() > createdAt;
    const job = await codec.transition(
      { row: { id, account, keyHash, owner: ownerColumn(owner) }, record },
      { state: 'queued', dueAt: scheduled ? at.getTime() : createdAt, scheduled },
    );
    let first = key === undefined ? undefined : await find(services, { keyHash: oldKeyHashOf(key, account) });
    // After a refused insert the first job is missing only if retention removed it just now.
    while (!first && !(await queue.insert(job.row, parts))) {
      first = await find(services, keyHash === null ? { id } : { keyHash });
    }
    if (first) return codec.toJob(await sameDelivery(services, first, job));
    written = false;
    return announce(services, 'queued', job);
  } finally {
    // What cannot be freed now is swept later.
    if (written) await queue.dropParts(id).catch(() => {});
  }
}

async function providerOf(
  { operations }: Services,
  account: string,
  operation: string,
  mailbox: string | null | undefined,
): Promise<string> {
  const { provider, effect } = await operations.find(account, operation, { mailbox });
  if (effect === 'deliver') return provider;
  throw new PosthornError('unsupported', `${operation} delivers nothing, so it cannot be queued`, {
    hint: 'Call it directly: it is safe to retry.',
  });
}

async function find({ queue, codec }: Services, query: Omit<RowQuery, 'limit'>): Promise<OpenJob | undefined> {
  const [row] = await queue.find({ ...query, limit: 1 });
  return row && codec.decrypt(row);
}

async function sameDelivery({ mailboxes }: Services, first: OpenJob, second: OpenJob): Promise<OpenJob> {
  const { id, account } = first.row;
  const sameContent = first.record.fingerprint === second.record.fingerprint;
  if (sameContent && (await mailboxes.matches(account, first.record.mailbox ?? null))) return first;
  const other = sameContent ? 'another mailbox of that name' : 'other content';
  throw new PosthornError('conflict', `The key was already used for ${other}, in job ${id}`, {
    hint: 'Give each delivery a key of its own. Nothing was queued.',
    details: { id },
  });
}
