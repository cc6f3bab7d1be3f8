import { PassThrough } from 'node:stream';
import { holdStreamErrors } from '../../content/inputs.js';
import { throwIfAborted } from '../../errors/abort.js';
import { amend, toPosthornError } from '../../errors/amend.js';
import { type Delivery, PosthornError } from '../../errors/posthorn-error.js';
import { MWBuffer } from '../../mwbuffer/mwbuffer.js';
import type { MethodTarget } from '../../pipeline/methods.js';
import { walkPages } from '../../pipeline/paging.js';
import type { DispatchOptions } from '../../plugin/dispatch.js';
import type { Page } from '../../plugin/operation.js';
import { isMembers } from '../layout/paths.js';
import { Shape } from '../layout/shape.js';
import { writeValue } from '../layout/write.js';
import type { Datagram } from '../objects/server-object.js';
import { codeOf, DATAGRAM, FIND_CODE, FLAG, LIST_CODE } from '../providers/protocol.js';
import { withFiles } from './files.js';
import type { ConnectOptions } from './options.js';
import { ClientPool } from './pool.js';
import {
  type Catalogue,
  catalogueSchema,
  expected,
  pageSchema,
  progressSchema,
  resultOf,
  valueIn,
} from './responses.js';

/** A server's operations by name. */
export class RemoteOperations implements MethodTarget {
  readonly #pool: ClientPool;
  readonly #key: string;
  readonly #deliveries = new Set<Promise<unknown>>();
  #catalogue: Catalogue = [];
  #closed = false;

  constructor(options: ConnectOptions) {
    if (typeof options?.key !== 'string' || options.key === '') {
      const hint = 'Make one on the server with `posthorn keys create`.';
      throw new PosthornError('invalid-config', 'connectPosthorn needs an API key', { hint });
    }
    this.#pool = new ClientPool(options);
    this.#key = options.key;
  }

  /** Asks the server which operations it has. */
  async load(signal: AbortSignal | undefined): Promise<Catalogue> {
    this.#catalogue = expected(catalogueSchema, await this.#exchange(LIST_CODE, '', undefined, { signal }));
    return this.#catalogue;
  }

  find(account: string, operation: string, { provider, contract }: DispatchOptions): Promise<unknown> {
    return this.#exchange(FIND_CODE, account, { operation, provider, contract }, {});
  }

  call(account: string, name: string, input: unknown, options: DispatchOptions = {}): Promise<unknown> {
    holdStreamErrors(input);
    const entry = this.#entry(name, options);
    const result = this.#exchange(codeOf(options, name), account, input, options, entry);
    if (entry?.effect === 'deliver') {
      const over: Promise<unknown> = Promise.allSettled([result]).then(() => this.#deliveries.delete(over));
      this.#deliveries.add(over);
    }
    return result;
  }

  async *iterate(
    account: string,
    name: string,
    input: unknown,
    options: DispatchOptions = {},
  ): AsyncGenerator<unknown> {
    const query = isMembers(input) ? input : undefined;
    const fetchPage = async (position: object): Promise<Page<unknown>> =>
      expected(pageSchema, await this.call(account, name, query ? { ...query, ...position } : input, options));
    const entry = this.#entry(name, options);
    const items =
      entry?.kind === 'stream'
        ? this.#events(codeOf(options, name), await this.#request(account, input, options, entry), options)
        : walkPages(fetchPage, limitOf(query, entry));
    for await (const item of items) {
      throwIfAborted(options.signal);
      yield item;
    }
  }

  async close(): Promise<void> {
    this.#closed = true;
    await Promise.all(this.#deliveries);
    await this.#pool.close();
  }

  #entry(name: string, { provider, contract }: DispatchOptions): Entry | undefined {
    return this.#catalogue.find(
      (entry) => entry.name === name && (provider ? entry.provider === provider : entry.contract === contract),
    );
  }

  async #request(account: string, input: unknown, options: DispatchOptions, entry?: Entry): Promise<MWBuffer> {
    const { signal, onProgress } = options;
    if (this.#closed) throw new PosthornError('closed', 'The client is closed', { hint: 'Connect again.' });
    const request = new MWBuffer();
    request.writeRecord([this.#key, account, FLAG.exact, ...(onProgress ? [FLAG.progress] : [])]);
    await writeValue(request, await withFiles(input, new Shape(entry?.input ?? {}), signal), signal);
    return request;
  }

  async #exchange(
    code: string,
    account: string,
    input: unknown,
    options: DispatchOptions,
    entry?: Entry,
  ): Promise<unknown> {
    const { signal, onProgress } = options;
    const onDatagram = ({ type, data }: Datagram): void => {
      if (type === DATAGRAM.progress) onProgress?.(expected(progressSchema, valueIn(MWBuffer.from(data))));
    };
    let delivery: Delivery = 'not-sent';
    try {
      const request = await this.#request(account, input, options, entry);
      delivery = 'unknown';
      return resultOf(code, await this.#pool.share((client) => client.send(code, request, { signal, onDatagram })));
    } catch (caught) {
      const error = toPosthornError(caught);
      throw amend(error, { delivery: entry?.effect === 'deliver' ? (error.delivery ?? delivery) : undefined });
    }
  }

  async *#events(code: string, request: MWBuffer, { signal }: DispatchOptions): AsyncGenerator<unknown> {
    const { client, release } = this.#pool.borrow();
    const events = new PassThrough({ objectMode: true, highWaterMark: 1 });
    const onDatagram = ({ type, data }: Datagram): Promise<void> | undefined =>
      type === DATAGRAM.event ? new Promise((resolve) => events.write(data, () => resolve())) : undefined;
    const response = client.send(code, request, { signal, onDatagram, timeoutMs: Number.POSITIVE_INFINITY });
    // Events that came before a failure are still yielded.
    void Promise.allSettled([response]).then(() => events.end());
    try {
      for await (const data of events) yield valueIn(MWBuffer.from(data));
      resultOf(code, await response);
    } catch (error) {
      throw amend(toPosthornError(error), { delivery: undefined });
    } finally {
      await release();
    }
  }
}

type Entry = Catalogue[number];

/** The query's limit, or else the default that the operation sets for it. */
function limitOf(query: Record<string, unknown> | undefined, entry: Entry | undefined): number | undefined {
  const limit = query?.limit ?? new Shape(entry?.input ?? {}).member('limit').defaultValue;
  return typeof limit === 'number' ? limit : undefined;
}
