import type { Account } from '../accounts/account.js';
import type { Accounts } from '../accounts/api.js';
import { CredentialProvider } from '../accounts/credential-provider.js';
import { AccountEmitter } from '../accounts/events.js';
import { MailboxIdentities } from '../accounts/mailbox.js';
import { addedRecord, refuseOtherProvider } from '../accounts/new-record.js';
import { findProvider, OAuthClientFactory } from '../accounts/oauth-client-factory.js';
import { type AccountRecord, toShownAccount } from '../accounts/record.js';
import { afterAdd, afterSignIn } from '../accounts/replacement.js';
import { AccountRepository } from '../accounts/repository.js';
import { type SignedIn, SignIn } from '../accounts/sign-in.js';
import { PosthornError } from '../errors/posthorn-error.js';
import type { Call } from '../pipeline/call.js';
import { ContextFactory } from '../pipeline/context.js';
import { CallPipeline } from '../pipeline/pipeline.js';
import { withheldScopes } from '../pipeline/preflight.js';
import { StepRunner, StepScope } from '../pipeline/step-runner.js';
import { tokens } from '../plugin/tokens.js';
import type { Container } from '../runtime/container.js';
import { StoreVault } from '../store/vault.js';
import { diagnose } from './diagnose.js';
import { OwnerLookup } from './owner-lookup.js';
import { SignInCheck } from './sign-in-check.js';

const REDIRECTS = [301, 302, 303, 304, 307, 308];

/** Makes `horn.accounts`. */
export function createAccounts(services: Container): Accounts {
  const pipeline = services.resolve(CallPipeline);
  const repository = services.resolve(AccountRepository);
  const clients = services.resolve(OAuthClientFactory);
  const signIn = services.resolve(SignIn);
  const events = services.resolve(AccountEmitter);
  const mailboxes = services.resolve(MailboxIdentities);
  const clock = services.resolve(tokens.clock);
  const owners = new OwnerLookup(pipeline, services.resolve(ContextFactory), repository, clock);
  mailboxes.useSource(owners);

  function announce(name: string, record: AccountRecord): Account {
    const account = toShownAccount(name, record);
    events.emit('login', { account });
    return account;
  }

  async function store(call: Call, signedIn: SignedIn): Promise<Account> {
    const { name } = signedIn;
    const provider = findProvider(pipeline.providers, signedIn.record.provider);
    const existing = await repository.find(name);
    refuseOtherProvider(name, existing, provider.id);
    const previous =
      existing && signedIn.meant === undefined ? (await owners.complete(name, existing)).record : existing;
    const record = await new SignInCheck(services, call, provider, signedIn).accept(previous);
    await mailboxes.remember(name);
    const stored = await repository.update(name, (current) => afterSignIn(name, current, record, provider));
    const account = announce(name, stored ?? record);
    const scopes = withheldScopes(account, provider, signedIn.asked);
    if (scopes.length === 0) return account;
    services
      .resolve(tokens.logger)
      .warn({ account: name, scopes }, 'the sign-in did not grant all the scopes that were asked for');
    return { ...account, withheldScopes: scopes };
  }

  async function revoke(name: string, signal: AbortSignal): Promise<boolean> {
    const record = await repository.get(name);
    const setup = clients.setup(name, record);
    const { refreshToken, tokenSecret, access } = record;
    if (!setup || (refreshToken ?? access.accessToken) === undefined) return false;
    // A bare token may come from no app's grant, as X's bearer token does. RFC 7009 §2.2 answers 200 all the same.
    const bare = (refreshToken ?? tokenSecret ?? record.scopes ?? access.expiresAt) === undefined;
    if (bare && !setup.clientId) return false;
    const revoked = { accessToken: access.accessToken ?? '', refreshToken, tokenSecret };
    return (await clients.create(record, setup).revoke({ tokens: revoked, signal })) && !bare;
  }

  return {
    login: (name, options = {}) =>
      pipeline.run('read', options.signal, async (call) =>
        store(call, await signIn.login(name, { ...options, signal: call.signal })),
      ),

    beginLogin: (name, options) =>
      pipeline.run('read', options?.signal, ({ signal }) => signIn.begin(name, { ...options, signal })),

    finishLogin: (callbackUrl, options = {}) =>
      pipeline.run('once', options.signal, async (call) =>
        store(call, await signIn.finish(callbackUrl, { ...options, signal: call.signal })),
      ),

    add: (name, options) =>
      pipeline.run('idempotent', undefined, async () => {
        const added = addedRecord(name, options, (id) => clients.kind(id), clock.now());
        await mailboxes.remember(name);
        const stored = await repository.update(name, (current) =>
          afterAdd(name, current, added, clients.kind(added.provider)),
        );
        return announce(name, stored ?? added);
      }),

    get: (name) =>
      pipeline.run('read', undefined, async () => {
        const record = await repository.find(name);
        return record && toShownAccount(name, record);
      }),

    list: () =>
      pipeline.run('read', undefined, async () => {
        const accounts: Account[] = [];
        for await (const [name, record] of repository.all()) accounts.push(toShownAccount(name, record));
        return accounts.sort((one, other) => (one.name < other.name ? -1 : 1));
      }),

    logout: (name, options = {}) =>
      pipeline.run('idempotent', options.signal, async ({ signal }) => {
        // Under the lock, or a refresh under way could replace the token that is being revoked.
        const revoked = options.revoke === true && (await repository.lock(name, () => revoke(name, signal)));
        await mailboxes.remember(name);
        if (!(await repository.delete(name))) await repository.get(name);
        services.resolve(CredentialProvider).forget(name);
        return { revoked };
      }),

    token: (name, { scopes, signal } = {}) =>
      pipeline.run('read', signal, async (call) => {
        const target = await pipeline.resolveTarget(name, 'token');
        return services.resolve(StepRunner).run(new StepScope(call, target), {
          resource: scopes?.length ? scopes : undefined,
          cost: 0,
          async run(credential) {
            if (credential.kind === 'bearer' && !target.account.hasApiKey) return credential.accessToken;
            throw new PosthornError('unsupported', `The account "${name}" has no OAuth 2 access token`);
          },
        });
      }),

    request(name, { signal, ...request }) {
      const effect = /^(GET|HEAD)$/i.test(request.method ?? 'GET') ? 'read' : 'deliver';
      return pipeline.invokeUndeclared(
        { account: name, name: 'request', options: { signal }, worstCaseEffect: effect },
        (context) => context.request({ ...request, accept: REDIRECTS }),
      );
    },

    diagnose: (name, { signal } = {}) => pipeline.run('read', signal, (call) => diagnose(services, call, name)),

    rotateKey: (key) => pipeline.run('once', undefined, () => services.resolve(StoreVault).rotate(key)),

    on: (name, listener) => events.on(name, listener),
  };
}
