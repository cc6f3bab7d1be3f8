import { createHash } from 'node:crypto';
import { mkdir, readFile, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import type { Order as AcmeOrder, Authorization, Client } from 'acme-client';
import { type HttpClient, PosthornError } from '../../../../core/plugin-entry.js';
import { exists, writePrivateFile } from '../config/files.js';
import type { Host, Order } from '../config/host.js';
import type { Config } from '../config/load.js';
import { withAcme } from './acme-transport.js';

export interface AcmeJob {
  readonly host: Host;
  readonly order: Order;
  readonly csr: string;
  readonly config: Config;
  readonly http: HttpClient;
  /** The http-01 answers that the hosts give just now, by token. */
  readonly answers: Map<string, string>;
  readonly signal: AbortSignal;
}

type Undo = () => Promise<unknown>;

const orderTimeoutMs = 30 * 60_000;

/** Gets a certificate chain by RFC 8555. The library's `auto` is not used, since its waiting cannot be aborted. */
export function orderByAcme(job: AcmeJob): Promise<string> {
  const { host, order, config } = job;
  const signal = AbortSignal.any([job.signal, AbortSignal.timeout(orderTimeoutMs)]);
  return withAcme(job.http, signal, async (acme) => {
    const directoryId = createHash('sha256').update(config.acmeDirectory).digest('hex').slice(0, 16);
    const keyPath = join(order.workDir, `acme-account-${directoryId}.key`);
    if (!(await exists(keyPath))) await writePrivateFile(keyPath, String(await acme.crypto.createPrivateEcdsaKey()));
    const client = new acme.Client({ directoryUrl: config.acmeDirectory, accountKey: await readFile(keyPath) });
    // For an account that exists the library sends this as an update, and an empty update may be refused.
    const contact = config.acmeEmail === undefined ? [] : [`mailto:${config.acmeEmail}`];
    await client.createAccount({ termsOfServiceAgreed: true, contact });

    const placed = await client.createOrder({ identifiers: host.names.map((value) => ({ type: 'dns', value })) });
    const undo: Undo[] = [];
    try {
      for (const authorization of await client.getAuthorizations(placed)) {
        if (authorization.status !== 'valid') await prove(client, authorization, { ...job, signal }, undo);
      }
      const ready = await waitFor('ready', client, placed, signal);
      await client.finalizeOrder(ready, job.csr);
      return await client.getCertificate(await waitFor('valid', client, placed, signal));
    } finally {
      await Promise.allSettled(undo.map((step) => step()));
    }
  });
}

async function prove(client: Client, authorization: Authorization, job: AcmeJob, undo: Undo[]): Promise<void> {
  const name = authorization.identifier.value;
  const challenge = authorization.challenges.find(({ type }) => type === job.order.challenge);
  if (!challenge) throw new PosthornError('unsupported', `The supplier offers no ${job.order.challenge} for ${name}`);
  const { token } = challenge;
  // The token becomes a file name.
  if (!/^[\w-]+$/.test(token)) throw new PosthornError('bad-response', 'The challenge token is not base64url');
  const value = await client.getChallengeKeyAuthorization(challenge);

  if (challenge.type === 'dns-01') {
    const record = { name: `_acme-challenge.${name}`, value };
    undo.push(async () => job.config.dns?.remove(record));
    await job.config.dns?.add(record, { signal: job.signal });
  } else {
    job.answers.set(token, value);
    undo.push(async () => job.answers.delete(token));
    if (job.host.wellKnownPath !== undefined) {
      const folder = join(job.host.wellKnownPath, 'acme-challenge');
      undo.push(() => rm(join(folder, token), { force: true }));
      await mkdir(folder, { recursive: true });
      await writeFile(join(folder, token), value);
    }
  }
  await client.completeChallenge(challenge);
}

async function waitFor(status: string, client: Client, placed: AcmeOrder, signal: AbortSignal): Promise<AcmeOrder> {
  for (let waitMs = 250; ; waitMs = Math.min(waitMs * 2, 10_000)) {
    const order = await client.getOrder(placed);
    if (order.status === status) return order;
    if (order.status === 'invalid') {
      const authorizations = await client.getAuthorizations(order);
      const errors = [order, ...authorizations.flatMap(({ challenges }) => challenges)].map(({ error }) => error);
      const details = errors.flatMap((error) => (error && 'detail' in error ? [String(error.detail)] : []));
      throw new PosthornError('rejected', [...new Set(details)].join('; ') || 'The supplier refused the order', {
        hint: 'Check that each name leads to this server and that the challenge can be reached from outside.',
      });
    }
    await delay(waitMs, undefined, { signal });
  }
}
