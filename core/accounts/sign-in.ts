import { z } from 'zod';
import { PosthornError } from '../errors/posthorn-error.js';
import { parseOrThrow } from '../errors/validation.js';
import { type Callback, pendingLoginSchema, stateOf } from '../oauth/flows/pending-login.js';
import { type AuthorizeParams, splitLoginOptions } from '../oauth/options.js';
import { microsoftClaims } from '../oauth/presets/microsoft.js';
import type { OAuthUri } from '../oauth/presets/preset.js';
import { oauth1Extensions } from '../oauth/presets/twitter.js';
import type { RestOAuth } from '../oauth/rest-oauth.js';
import { toAccess } from '../oauth/tokens/token-state.js';
import type { Tokens } from '../oauth/tokens/tokens.js';
import type { Clock } from '../runtime/clock.js';
import type { Vault } from '../store/vault.js';
import type { Abortable, AccountLoginOptions, AccountOptions, BeginLoginOptions } from './api.js';
import { digest, loginDraft } from './new-record.js';
import type { OAuthClientFactory } from './oauth-client-factory.js';
import { type AccountRecord, type Owner, recordSchema, toAccount } from './record.js';
import type { AccountRepository } from './repository.js';

const LOGINS = 'logins';
const WEB_LOGIN_MS = 10 * 60_000;

const storedLoginSchema = z.object({
  name: z.string(),
  draft: recordSchema,
  meant: z.string().optional(),
  pending: pendingLoginSchema,
  binding: z.string().optional(),
  expiresAt: z.number(),
});

// An empty binding, as from a missing cookie, would tie the sign-in to every visitor who has none.
const beginSchema = z.object({
  binding: z.string().min(1).optional(),
  timeoutMs: z.number().positive().optional(),
  params: z
    .object({
      omit: z
        .array(z.string().refine((name) => name !== 'state', 'cannot be state, by which the sign-in is found again'))
        .optional(),
    })
    .optional(),
});

/** A sign-in's tokens, as a record that is not stored yet. */
export interface SignedIn {
  name: string;
  record: AccountRecord;
  /** The address that the caller gave. */
  meant: string | undefined;
  /** The scopes that the user was asked for. */
  asked: readonly string[] | undefined;
}

/** Runs a sign-in, in one piece or in two. */
export class SignIn {
  readonly #repository: AccountRepository;
  readonly #clients: OAuthClientFactory;
  readonly #vault: Vault;
  readonly #clock: Clock;

  constructor(repository: AccountRepository, clients: OAuthClientFactory, vault: Vault, clock: Clock) {
    this.#repository = repository;
    this.#clients = clients;
    this.#vault = vault;
    this.#clock = clock;
  }

  async login(name: string, options: AccountLoginOptions): Promise<SignedIn> {
    const [login, { params, ...accountOptions }] = splitLoginOptions(options);
    const { draft, client } = await this.#start(name, accountOptions, params);
    return this.#signedIn(name, draft, await client.login(login), options.address);
  }

  async begin(name: string, options: BeginLoginOptions): Promise<{ url: string }> {
    parseOrThrow(beginSchema, options, 'invalid-input', 'The login options');
    const { params, signal, binding, timeoutMs = WEB_LOGIN_MS, ...accountOptions } = options;
    const { draft, client } = await this.#start(name, accountOptions, params);
    const { url, pending } = await client.beginLogin({ signal });
    const expiresAt = this.#clock.now() + timeoutMs;
    const begun = {
      name,
      draft,
      meant: options.address,
      pending: { ...pending },
      binding: binding === undefined ? undefined : digest(binding),
      expiresAt,
    };
    await this.#vault.update(LOGINS, digest(pending.state), () => begun, { expiresAt });
    return { url };
  }

  async finish(
    callbackUrl: Callback,
    { binding, signal }: { binding?: string | undefined } & Abortable,
  ): Promise<SignedIn> {
    const claimed: { begun?: z.infer<typeof storedLoginSchema> | undefined } = {};
    await this.#vault.update(LOGINS, digest(stateOf(callbackUrl) ?? ''), (value) => {
      claimed.begun = storedLoginSchema.safeParse(value).data;
      // Left in place, so that a stranger who has the URL cannot spoil the visitor's sign-in.
      if (claimed.begun && claimed.begun.binding !== (typeof binding === 'string' ? digest(binding) : undefined)) {
        throw invalidState('was begun in another browser', 'Give beginLogin and finishLogin the same binding.');
      }
      return undefined;
    });
    const { begun } = claimed;
    if (!begun || begun.expiresAt < this.#clock.now()) {
      throw invalidState('is unknown, has expired or was already finished', 'Start it again with beginLogin.');
    }
    const { name, draft, pending, meant } = begun;
    const client = this.#client(name, draft, undefined);
    return this.#signedIn(name, draft, await client.finishLogin(callbackUrl, pending, { signal }), meant);
  }

  // Reading the store first also finds a wrong key before the user has clicked through a consent page.
  async #start(
    name: string,
    options: AccountOptions,
    params: AuthorizeParams | undefined,
  ): Promise<{ draft: AccountRecord; client: RestOAuth }> {
    const previous = await this.#repository.find(name);
    const draft = loginDraft(name, options, previous, (id) => this.#clients.kind(id), this.#clock.now());
    const { shared } = this.#clients.kind(draft.provider).mailbox?.(toAccount(name, draft)) ?? {};
    const wasShared = previous && this.#clients.kind(previous.provider).mailbox?.(toAccount(name, previous)).shared;
    // Nobody signs in as a shared mailbox.
    const user = [options.address, draft.address, previous?.owner?.addresses[0]].find(
      (address) => address !== undefined && address !== shared && address !== wasShared,
    );
    const preset = this.#clients.setup(name, draft)?.preset;
    const { loginHint = params?.extra?.login_hint, prompt = params?.extra?.prompt } = params ?? {};
    const chooser = preset && loginHint === undefined ? chooserParams(preset, user) : {};
    const chosen = { ...params, loginHint: loginHint ?? chooser.loginHint, prompt: prompt ?? chooser.prompt };
    return { draft, client: this.#client(name, draft, chosen) };
  }

  #client(name: string, draft: AccountRecord, params: AuthorizeParams | undefined): RestOAuth {
    const setup = this.#clients.setup(name, draft);
    if (!setup) {
      throw new PosthornError('invalid-config', `The account "${name}" has no OAuth service to sign in to`, {
        hint: 'Name a preset and a client id, or store a password or tokens with accounts.add.',
      });
    }
    return this.#clients.create(draft, { ...setup, scopes: draft.askedScopes ?? setup.scopes }, params);
  }

  #signedIn(name: string, draft: AccountRecord, tokens: Tokens, meant: string | undefined): SignedIn {
    const setup = this.#clients.setup(name, draft);
    const { clientId, clientSecret, certificate } = setup ?? draft;
    const owner = ownerIn(tokens.claims ?? {}, clientId);
    const record: AccountRecord = {
      ...draft,
      // Kept with the account, so that the command line and other programs can refresh without being told the app.
      clientId,
      clientSecret,
      certificate,
      credentialsId: draft.loginId,
      grant: tokens.tokenSecret === undefined ? 'user' : 'oauth1',
      address: owner.addresses[0] ?? draft.address,
      owner,
      scopes: tokens.scopes?.length ? tokens.scopes : undefined,
      refreshToken: tokens.refreshToken,
      tokenSecret: tokens.tokenSecret,
      access: toAccess(tokens, this.#clock.now()),
    };
    return { name, record, meant, asked: draft.askedScopes ?? setup?.scopes };
  }
}

function ownerIn(claims: NonNullable<Tokens['claims']>, clientId: string | undefined): Owner {
  const { email, preferred_username, sub, iss } = claims;
  const oauth1 = oauth1Extensions.claims;
  // A `sub` may differ from app to app (OpenID Connect Core §8).
  const ids = {
    user: claims[oauth1.userId],
    [`oid ${iss}`]: claims[microsoftClaims.userId],
    [`sub ${iss} ${clientId}`]: sub,
  };
  const names = [email, preferred_username, claims[microsoftClaims.userName], claims[oauth1.userName]];
  const isText = (value: unknown): value is string => typeof value === 'string' && value !== '';
  return {
    userIds: Object.fromEntries(Object.entries(ids).flatMap(([realm, id]) => (isText(id) ? [[realm, id]] : []))),
    addresses: [...new Set(names.filter(isText))],
  };
}

/** Asks the service for the user who is meant, or to let the user choose, rather than take the browser's session. */
function chooserParams({ loginHints, authorizeParams }: OAuthUri, loginHint: string | undefined): AuthorizeParams {
  if (!loginHints) return {};
  // Microsoft takes only one of the two.
  if (loginHint !== undefined) return { loginHint };
  return { prompt: [authorizeParams?.prompt, 'select_account'].filter(Boolean).join(' ') };
}

const invalidState = (problem: string, hint: string): PosthornError =>
  new PosthornError('login-state', `This sign-in ${problem}`, { hint });
