import { compare, compareAddresses, compareUserIds, identityOf, plainAddress } from '../accounts/identity.js';
import { type AccountRecord, type Owner, toAccount } from '../accounts/record.js';
import { AccountRepository } from '../accounts/repository.js';
import type { SignedIn } from '../accounts/sign-in.js';
import { throwIfAborted } from '../errors/abort.js';
import { PosthornError } from '../errors/posthorn-error.js';
import type { Call } from '../pipeline/call.js';
import { ContextFactory } from '../pipeline/context.js';
import type { OperationContext } from '../plugin/context.js';
import type { Provider } from '../plugin/provider.js';
import { tokens } from '../plugin/tokens.js';
import { type Container, defineToken } from '../runtime/container.js';
import { askOwner, cannotBeAsked } from './owner-lookup.js';

/** A new child container whose accounts are in memory. Tokens stay there until they are accepted, and can be refreshed. */
export const stagingArea = defineToken<Container>('posthorn.stagingArea');

/** Finds out whose a sign-in's tokens are before they are stored, and refuses those of a mailbox that was not meant. */
export class SignInCheck {
  readonly #services: Container;
  readonly #call: Call;
  readonly #provider: Provider;
  readonly #signedIn: SignedIn;
  readonly #staged: AccountRepository;

  constructor(services: Container, call: Call, provider: Provider, signedIn: SignedIn) {
    this.#services = services.resolve(stagingArea);
    this.#staged = this.#services.resolve(AccountRepository);
    this.#call = call;
    this.#provider = provider;
    this.#signedIn = signedIn;
  }

  /** The record to store in place of `previous`. */
  async accept(previous: AccountRecord | undefined): Promise<AccountRecord> {
    const { name, record: draft, meant } = this.#signedIn;
    const { record, failure } = await this.#identify();
    const { shared } = this.#provider.mailbox?.(toAccount(name, record)) ?? {};
    const expected = meant ?? (previous && this.#keepsItsMailbox(previous) ? previous.address : undefined);
    if (failure && !record.owner?.addresses.length && shared === undefined) {
      if (previous && expected !== undefined) throw notChecked(name, failure);
      return { ...record, unverified: true };
    }
    if (meant !== undefined) {
      const told = (record.owner?.addresses ?? []).map(plainAddress);
      const fits = compareAddresses([plainAddress(meant)], told) !== 'other';
      const isShared = shared !== undefined && plainAddress(shared) === plainAddress(meant);
      return fits || isShared ? record : this.#underAlias(record, meant);
    }
    if (!previous || !this.#keepsItsMailbox(previous)) return record;
    const [before, now] = [identityOf(name, previous, this.#provider), identityOf(name, record, this.#provider)];
    if (compare(before, now) !== 'other') return record;
    const known = previous.address ?? before.addresses[0] ?? draft.address;
    if (known === undefined || compareUserIds(before, now) === 'other') throw otherMailbox(name, record, known);
    return this.#underAlias(record, known);
  }

  /** Settings that name another mailbox are a change on purpose. */
  #keepsItsMailbox(previous: AccountRecord): boolean {
    const { name, record } = this.#signedIn;
    const named = (one: AccountRecord): string | undefined =>
      JSON.stringify(this.#provider.mailbox?.(toAccount(name, one)))?.toLowerCase();
    return previous.provider === record.provider && named(previous) === named(record);
  }

  async #identify(): Promise<{ record: AccountRecord; failure?: PosthornError }> {
    const { name, record } = this.#signedIn;
    const claimed: Owner = record.owner ?? { userIds: {}, addresses: [] };
    // A provider that is given an address may repeat it without asking. One with no API needs it to log in.
    const address = claimed.addresses[0] ?? (this.#provider.origins ? undefined : record.address);
    await this.#staged.update(name, () => ({ ...record, address }));
    let told: Owner = { userIds: {}, addresses: [] };
    let failure: PosthornError | undefined;
    try {
      told = await askOwner(this.#provider, await this.#context());
    } catch (caught) {
      throwIfAborted(this.#call.signal);
      const error = this.#call.failure(caught);
      this.#services
        .resolve(tokens.logger)
        .warn({ account: name, error: error.message }, 'the address could not be learnt');
      if (!cannotBeAsked(error)) failure = error;
    }
    const { shared } = this.#provider.mailbox?.(toAccount(name, record)) ?? {};
    const owner = {
      userIds: { ...claimed.userIds, ...told.userIds },
      addresses: [...new Set([...told.addresses.filter((one) => one !== shared), ...claimed.addresses])],
    };
    const identified = { ...(await this.#staged.get(name)), address: told.addresses[0] ?? record.address, owner };
    return { record: identified, ...(failure && { failure }) };
  }

  async #underAlias(record: AccountRecord, alias: string): Promise<AccountRecord> {
    const { name } = this.#signedIn;
    await this.#staged.update(name, () => record);
    if (!(await this.#provider.hasAlias?.(alias, await this.#context()))) throw otherMailbox(name, record, alias);
    const { userIds = {}, addresses = [] } = record.owner ?? {};
    return { ...(await this.#staged.get(name)), owner: { userIds, addresses: [...addresses, alias] } };
  }

  async #context(): Promise<OperationContext> {
    const { name } = this.#signedIn;
    const record = await this.#staged.get(name);
    const target = { account: toAccount(name, record), record, provider: this.#provider, name: 'identify' };
    return this.#services.resolve(ContextFactory).create(this.#call, target, {});
  }
}

function otherMailbox(name: string, { owner, address }: AccountRecord, expected: string | undefined): PosthornError {
  const actual = owner?.addresses[0] ?? address;
  const whose = actual === undefined || actual === expected ? 'another user' : JSON.stringify(actual);
  const meant = expected === undefined ? `the user of "${name}"` : JSON.stringify(expected);
  return new PosthornError('wrong-mailbox', `The sign-in was for ${whose}, not for ${meant}, so nothing was stored`, {
    hint: `Sign in again and choose the right user. To give "${name}" to this one, name it as address (--address), or log out first; jobs and API keys stay with their own mailbox.`,
    details: { expected, actual },
  });
}

const notChecked = (name: string, failure: PosthornError): PosthornError =>
  new PosthornError(failure.code, `The sign-in was not stored, since its user is not known: ${failure.message}`, {
    ...failure.toJSON(),
    hint: `${failure.hint ?? ''} Then sign in again; "${name}" is as it was.`.trim(),
  });
