import { toPosthornError } from '../../errors/amend.js';
import { type Delivery, PosthornError } from '../../errors/posthorn-error.js';
import { RECORD } from '../../mwbuffer/format.js';
import type { MWBuffer } from '../../mwbuffer/mwbuffer.js';
import type { DispatchOptions, OperationInfo, Operations } from '../../plugin/dispatch.js';
import { badLayout, quoted } from '../layout/paths.js';
import { readValue, textOf } from '../layout/read.js';
import { writeValue } from '../layout/write.js';
import { type BrokerConnection, ServerObject } from '../objects/server-object.js';
import { FLAG, OUTCOME } from './protocol.js';

/** A request for a provider, before its input is read. */
export interface ProviderCall {
  /** The API key, which is the request's first field. */
  readonly key: string;
  /** The account's name. It is undefined when the client only lists the operations. */
  readonly account: string | undefined;
  /** The operation's name, such as `send`. It is undefined when the client only lists or looks up operations. */
  readonly operation: string | undefined;
  /** The connection that the request came on. */
  readonly connection: BrokerConnection;
  /** The size of the request in bytes. */
  readonly bytes: number;
  /** Resolves when the request is over, however it ends. */
  readonly finished: Promise<void>;
  /** True when the key of an open stream is checked again. */
  readonly again: boolean;
}

/** What a request asks of an account, once its input is read. */
interface AccountRequest {
  /** The account's name. */
  readonly account: string;
  /** The operation's description. It is missing when the client only looks up an operation. */
  readonly info?: OperationInfo | undefined;
  /** The operation's input, which its schema has not checked yet. */
  readonly input?: unknown;
  /** The options that the operation will be called with. */
  readonly options: DispatchOptions;
}

/** Options of {@link exposeProviders}. */
export interface ExposeOptions {
  /** Returns `true` to allow a call. Any other result is `unauthorized`; it may also throw its own `PosthornError`. */
  authorize(call: ProviderCall): boolean | Promise<boolean>;
  /**
   * Runs once the input is read, with the `call` that `authorize` allowed. It may throw to reject the input, and
   * may name the mailbox that the account must belong to.
   */
  restrict?: ((call: ProviderCall, request: AccountRequest) => Promise<Pick<DispatchOptions, 'mailbox'>>) | undefined;
  /** Chooses the error that a client receives. Default: the error without its stack and cause. */
  explain?: ((error: unknown) => PosthornError) | undefined;
}

export interface Exposure extends ExposeOptions {
  /** The instance's operations, as in `horn.operations`. */
  readonly operations: Operations;
}

export interface AuthorizedRequest {
  readonly account: string;
  readonly flags: readonly string[];
  readonly input: unknown;
  /** Returns the options to call with, or rejects if the request is refused. */
  optionsFor(request: Omit<AccountRequest, 'account'>): Promise<DispatchOptions>;
  /** Rejects once the key is no longer valid. */
  stillAllowed(): Promise<void>;
}

const FLAGS: readonly string[] = Object.values(FLAG);
const MAX_FIELDS = 500_000;
const MAX_HEAD_FIELD_BYTES = 4096;

/** A server object whose request starts with a key and an account, and whose response is a result or an error. */
export abstract class KeyedObject extends ServerObject {
  protected readonly exposure: Exposure;
  /** What a failure at this moment would mean, if the object delivers. */
  protected delivery: Delivery | undefined;
  protected operation: string | undefined;
  protected needsAccount = true;

  constructor(exposure: Exposure) {
    super();
    this.exposure = exposure;
  }

  protected abstract handle(authorized: AuthorizedRequest): Promise<unknown>;

  override async execute(): Promise<void> {
    let finish = (): void => {};
    const finished = new Promise<void>((resolve) => {
      finish = resolve;
    });
    try {
      await writeValue(this.response, await this.handle(await this.#readRequest(finished)), this.signal);
      this.status = OUTCOME.done;
    } catch (caught) {
      if (!this.signal.aborted) await this.#fail(caught);
    } finally {
      finish();
    }
  }

  async #readRequest(finished: Promise<void>): Promise<AuthorizedRequest> {
    const { request, connection, operation } = this;
    // A buffer with a session id starts with a record that holds only that.
    if (request.fieldCount === 1 && request.fieldSize(0) === 0) request.next();
    const key = this.#headField(0);
    const account = this.#headField(1);
    const call: ProviderCall = {
      key,
      account: this.needsAccount ? account : undefined,
      operation,
      connection,
      finished,
      bytes: request.dataBufferCount,
      again: false,
    };
    await this.#authorize(call);
    if (request.fieldCount > 2 + FLAGS.length) throw badFirstRecord(`has ${request.fieldCount} fields`);
    const flags = Array.from({ length: request.fieldCount - 2 }, (_, index) => this.#headField(2 + index));
    const unknownFlag = flags.find((flag) => !FLAGS.includes(flag));
    if (unknownFlag !== undefined) throw badFirstRecord(`holds ${quoted(unknownFlag)}`);
    request.next();
    const input = readValue(request, MAX_FIELDS);
    // Readers stop at an empty record, which would send a message without the recipients or files that follow it.
    if (hasHiddenRecords(request)) {
      throw badLayout('The request has an empty record, and more after it', 'Leave out WriteRecordMarker.');
    }
    return {
      account,
      flags,
      input,
      optionsFor: async (asked) => {
        const restriction = await this.exposure.restrict?.(call, { ...asked, account });
        return { ...asked.options, mailbox: restriction?.mailbox };
      },
      stillAllowed: () => this.#authorize({ ...call, again: true }),
    };
  }

  async #authorize(call: ProviderCall): Promise<void> {
    if ((await this.exposure.authorize(call)) === true) return;
    throw new PosthornError('unauthorized', 'The key may not do this', { hint: 'The key is the first field.' });
  }

  #headField(index: number): string {
    const bytes = this.request.fieldBytes(index);
    if (bytes.length > MAX_HEAD_FIELD_BYTES) throw badFirstRecord(`has a field of ${bytes.length} bytes`);
    return textOf(bytes, 'The first record');
  }

  async #fail(caught: unknown): Promise<void> {
    const error = (this.exposure.explain ?? toPosthornError)(caught).toJSON();
    const delivery = this.delivery && (error.delivery ?? this.delivery);
    this.response.rewrite();
    await writeValue(this.response, { ...error, delivery });
    this.status = delivery === 'unknown' ? OUTCOME.mayHaveDelivered : OUTCOME.failed;
  }
}

/** The cursor is on the last record that it can reach. */
function hasHiddenRecords(request: MWBuffer): boolean {
  const bytes = request.toBytes();
  return bytes.subarray(bytes.indexOf(RECORD, request.tell())).some((byte) => byte !== RECORD);
}

const badFirstRecord = (fault: string): PosthornError =>
  badLayout(`The first record ${fault}`, 'It holds the key and the account. Start a new record for each input.');
