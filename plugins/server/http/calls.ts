import { field, type OperationInfo } from '../../../core/plugin-entry.js';
import { forClient } from '../access/index.js';
import { sendEvents } from './events.js';
import type { Exchange } from './exchange.js';
import { describeJob } from './jobs.js';
import { bearerOf, invalid, queryOf, withJson } from './request.js';
import { sendJson } from './response.js';

/** Runs an operation, or puts a delivery that has an Idempotency-Key or a time into the outbox. */
export async function callOperation(exchange: Exchange, account: string, info: OperationInfo): Promise<void> {
  const { host, access, queue, key, request, response, url, signal } = exchange;
  const { provider, name } = info;
  access.permit(key, name, account);
  const delivers = info.effect === 'deliver';
  const at = timeOf(queryOf(url, delivers ? ['at'] : []).at);
  // Other operations are safe to retry as they are.
  const idempotencyKey = delivers ? idempotencyKeyOf(request.headersDistinct['idempotency-key']) : undefined;
  const mailbox = await access.mailboxOf(key, account);
  const options = { remote: true, provider, mailbox, signal };

  await withJson(access, key, request, async (input) => {
    await access.permitInput(key, { account, info, input }, options);
    if (info.kind === 'stream') {
      // Before the first event, a refusal can still have its own status.
      await host.operations.validate(account, name, input, options);
      return sendEvents(response, {
        open: (until) => host.operations.iterate(account, name, input, { ...options, signal: until }),
        stillAllowed: () => access.identify(bearerOf(request)).then(() => host.operations.find(account, name, options)),
        explain: (error) => forClient(error, host.logger),
        signal: AbortSignal.any([signal, exchange.stop]),
      });
    }
    if (at === undefined && idempotencyKey === undefined) {
      return sendJson(response, 200, await host.operations.call(account, name, input, options));
    }
    // The outbox goes by the account alone; this refuses a path that names another provider.
    if ((await host.operations.find(account, name, { mailbox })).provider !== provider) {
      await host.operations.validate(account, name, input, options);
    }
    const job = await queue.add(account, name, input, {
      key: idempotencyKey,
      owner: key.id,
      mailbox,
      at,
      remote: true,
    });
    // Relative, so that it holds wherever the handler is mounted.
    const up = url.pathname.endsWith('/') ? '../../..' : '../..';
    response.setHeader('location', `${up}/outbox/${encodeURIComponent(job.id)}`);
    return sendJson(response, 202, describeJob(job));
  });
}

function timeOf(text: string | undefined): Date | undefined {
  if (text === undefined) return undefined;
  // The + of an offset that was not percent-encoded arrives as a space.
  const time = field.date().safeParse(text.replace(/ (?=\d\d:\d\d$)/, '+')).data;
  if (time) return time;
  throw invalid(`at=${JSON.stringify(text)} is not a time with its zone`, 'Write it as 2027-01-31T09:00:00Z.');
}

function idempotencyKeyOf(values: readonly string[] | undefined): string | undefined {
  if (!values) return undefined;
  // The IETF draft quotes the value; most clients do not.
  const key = values.length === 1 ? values[0]?.replace(/^"(.*)"$/, '$1') : undefined;
  if (key && key.length <= 255) return key;
  throw invalid('Idempotency-Key must be given once, with 1 to 255 characters', 'Use a UUID, or an id of your own.');
}
