import { PosthornError } from '../../errors/posthorn-error.js';
import { MWBuffer } from '../../mwbuffer/mwbuffer.js';
import type { DispatchOptions, OperationInfo } from '../../plugin/dispatch.js';
import { coerce } from '../layout/coerce.js';
import { Shape } from '../layout/shape.js';
import { writeValue } from '../layout/write.js';
import { type AuthorizedRequest, type Exposure, KeyedObject } from './keyed-object.js';
import { DATAGRAM, FLAG, type Scope } from './protocol.js';

/** How often a stream with no events checks its key. */
const RECHECK_MS = 15_000;

/** One operation. A list returns one page, and a stream its events as datagrams. */
export class OperationObject extends KeyedObject {
  readonly #info: OperationInfo;
  readonly #scope: Scope;
  readonly #endStream = new AbortController();

  constructor(exposure: Exposure, info: OperationInfo, scope: Scope) {
    super(exposure);
    this.#info = info;
    this.#scope = scope;
    this.operation = info.name;
    if (info.effect === 'deliver') this.delivery = 'not-sent';
  }

  override onStop(): void {
    const options = { hint: 'Connect again.', retryable: true };
    this.#endStream.abort(new PosthornError('closed', 'The server is stopping', options));
  }

  protected override async handle(authorized: AuthorizedRequest): Promise<unknown> {
    const { account, flags } = authorized;
    const { name, kind } = this.#info;
    const input = flags.includes(FLAG.exact) ? authorized.input : coerce(authorized.input, new Shape(this.#info.input));
    const defaults = { ...this.#scope, remote: true, signal: this.signal };
    const options = await authorized.optionsFor({ info: this.#info, input, options: defaults });
    if (flags.includes(FLAG.progress))
      options.onProgress = (progress) => void this.#sendValue(DATAGRAM.progress, progress);
    if (kind === 'stream') return this.#stream({ ...authorized, input }, options);
    this.delivery &&= 'unknown';
    return this.exposure.operations.call(account, name, input, options);
  }

  async #stream({ account, input, stillAllowed }: AuthorizedRequest, options: DispatchOptions): Promise<void> {
    const { signal } = this.#endStream;
    const end = (reason: unknown): void => this.#endStream.abort(reason);
    this.signal.throwIfAborted();
    this.signal.addEventListener('abort', () => end(this.signal.reason));
    const recheck = setInterval(() => stillAllowed().catch(end), RECHECK_MS).unref();
    try {
      const events = this.exposure.operations.iterate(account, this.#info.name, input, { ...options, signal });
      for await (const event of events) {
        await stillAllowed();
        await this.#sendValue(DATAGRAM.event, event);
      }
    } catch (error) {
      throw signal.reason ?? error;
    } finally {
      clearInterval(recheck);
    }
  }

  async #sendValue(type: string, value: unknown): Promise<void> {
    const buffer = new MWBuffer();
    await writeValue(buffer, value, this.signal);
    await this.sendDatagram(type, buffer.toBytes());
  }
}
