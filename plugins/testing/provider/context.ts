import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { Readable } from 'node:stream';
import {
  createPosthorn,
  type DispatchOptions,
  memoryStore,
  type OperationInfo,
  type PosthornBase,
  type PosthornError,
  toPosthornError,
} from '../../../core/plugin-entry.js';
import type { Fault, FaultInjector } from './fault-injector.js';
import type { ProviderFixture } from './fixture.js';

export type Checks = Readonly<Record<string, (context: TestContext) => Promise<void>>>;

/** How a call ended. */
export type Outcome = { result: unknown; error?: undefined } | { error: PosthornError };

export const ACCOUNT = 'conformance';

export const UNSEEN = 'made no request that the suite could see: use context.request, or pass the server to relay()';

export const newMark = (): string => `posthorn${randomBytes(6).toString('hex')}`;

export const outcomeOf = (work: Promise<unknown>): Promise<Outcome> =>
  work.then(
    (result) => ({ result }),
    (error: unknown) => ({ error: toPosthornError(error) }),
  );

/** One check's use of a provider. */
export class TestContext {
  readonly fixture: ProviderFixture;
  readonly injector: FaultInjector;
  readonly horn: PosthornBase;
  /** The arguments of everything logged. */
  readonly logged: unknown[] = [];

  constructor(fixture: ProviderFixture, injector: FaultInjector) {
    const log = (...line: unknown[]): void => void this.logged.push(line);
    this.fixture = fixture;
    this.injector = injector;
    this.horn = createPosthorn({
      plugins: [fixture.provider],
      store: memoryStore(),
      http: injector,
      logger: { debug: log, info: log, warn: log, error: log },
      retry: { baseDelayMs: 1 },
    });
  }

  /** The operations that the fixture gives an input for. */
  get tried(): OperationInfo[] {
    return this.horn.operations.list().filter(({ name }) => Object.hasOwn(this.fixture.calls, name));
  }

  get deliveries(): string[] {
    return this.tried.filter(({ effect }) => effect === 'deliver').map(({ name }) => name);
  }

  input(name: string, mark: string): unknown {
    return this.fixture.calls[name]?.(mark);
  }

  async call(name: string, mark: string, options?: DispatchOptions): Promise<unknown> {
    const result = await this.horn.operations.call(ACCOUNT, name, this.input(name, mark), options);
    // A download that nobody reads would keep its call open.
    for (const value of [result, ...Object.values(result ?? {})]) if (value instanceof Readable) value.destroy();
    return result;
  }

  async count(mark: string): Promise<number> {
    assert.ok(this.fixture.delivered, 'the fixture needs delivered(mark) to try a delivery');
    return this.fixture.delivered(mark);
  }

  /** Runs a delivery whose responses meet `fault`, at most `times` of them, from the moment the service has made it. */
  async callWithFault(
    name: string,
    mark: string,
    fault: Fault,
    times: number,
    options?: DispatchOptions,
  ): Promise<Outcome> {
    let met = 0;
    this.injector.decide = async () => ((await this.count(mark)) > 0 && met++ < times ? fault : 'pass');
    const outcome = await outcomeOf(this.call(name, mark, options));
    this.injector.reset();
    if (met === 0 && outcome.error) throw outcome.error;
    assert.ok(met > 0, `${name} delivered nothing with its mark, or ${UNSEEN}`);
    return outcome;
  }

  /** Holds what a call said against what the service did. */
  async assertOutcomeMatches(name: string, mark: string, { error }: Outcome, occasion: string): Promise<void> {
    const count = await this.count(mark);
    assert.ok(count <= 1, `${name} delivered ${count} times ${occasion}`);
    if (!error) assert.equal(count, 1, `${name} reported success ${occasion}, but delivered nothing`);
    else if (count === 1) {
      assert.equal(error.delivery, 'unknown', `${name} said "${error.delivery}" ${occasion}, but it had delivered`);
    }
  }
}
