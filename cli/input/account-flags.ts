import { type Command, Option } from 'commander';
import { z } from 'zod';
import type { AddAccountOptions, Provider } from '../../core/index.js';
import { badArguments } from '../errors.js';
import { kebab } from '../terminal/text.js';
import { collectWords, declareFlags, fillInput } from './arguments.js';
import type { Files } from './files.js';
import { flagsOf } from './flags.js';

const SECRETS = {
  clientSecret: "The OAuth app's client secret (or POSTHORN_CLIENT_SECRET)",
  password: 'Store a password instead of signing in',
  apiKey: 'Store an API key, for a provider that takes one',
  accessToken: 'Store an existing access token',
  refreshToken: 'Store an existing refresh token',
  tokenSecret: 'With --access-token: the OAuth 1.0a token secret',
};
type Secret = keyof typeof SECRETS;

type AccountFlags = Partial<Record<Secret | `${Secret}File`, string>> & {
  address?: string;
  clientId?: string;
  redirectUri?: string;
  scope?: string[];
  appOnly?: boolean;
  certificate?: string;
};

/** Reads what was typed, as the options of an account of `provider`. What was not typed is left out. */
export type ReadAccount = (provider: Provider, files: Files) => Promise<AddAccountOptions & Record<string, unknown>>;

/** Declares the flags that any account has, and those of each provider's own options. */
export function declareAccountFlags(command: Command, providers: readonly Provider[]): ReadAccount {
  const declare = (option: Option): void => void command.addOption(option.helpGroup('Account:'));
  declare(new Option('--address <address>', 'The mailbox or user name (default: the user who signs in)'));
  declare(new Option('--client-id <id>', "The OAuth app's client id (or POSTHORN_CLIENT_ID)"));
  declare(new Option('--redirect-uri <url>', "The app's registered redirect URI"));
  declare(new Option('--scope <scopes>', 'OAuth scopes to request instead of the defaults').argParser(collectWords));
  declare(new Option('--app-only', 'Act as the app itself, instead of signing in'));
  declare(new Option('--certificate <file>', "The app's certificate and key, as PEM, instead of a secret"));
  for (const [name, description] of Object.entries(SECRETS)) {
    declare(new Option(`--${kebab(name)} <secret>`, description).conflicts(`${name}File`));
    declare(new Option(`--${kebab(name)}-file <file>`, `Read --${kebab(name)} from a file, or - to type it`));
  }

  const reserved = command.options.map((option) => option.name());
  const flags = new Map(
    providers.map(({ id, settings }) => [
      id,
      settings ? flagsOf(z.toJSONSchema(settings, { io: 'input', unrepresentable: 'any' }), reserved) : [],
    ]),
  );
  const given = declareFlags(command, flags, 'Account');

  return async ({ id }, files) => {
    const settings: Record<string, unknown> = {};
    await fillInput(settings, given, flags.get(id) ?? [], files, `an account of ${id}`);
    const common = Object.entries(await readCommon(command.opts<AccountFlags>(), files));
    return { ...settings, ...Object.fromEntries(common.filter(([, value]) => value !== undefined)) };
  };
}

async function readCommon(flags: AccountFlags, files: Files): Promise<AddAccountOptions> {
  const secret = async (name: Secret): Promise<string | undefined> => {
    const path = flags[`${name}File`];
    return path === undefined ? flags[name] : files.secret(kebab(name).replace('-', ' '), path);
  };
  const { address, redirectUri, appOnly, scope: scopes } = flags;
  const clientId = flags.clientId ?? (process.env.POSTHORN_CLIENT_ID || undefined);
  // The variable's secret belongs to the variable's app.
  const inherited = (flags.clientId ?? clientId) === (process.env.POSTHORN_CLIENT_ID || clientId);
  const clientSecret =
    (await secret('clientSecret')) ?? ((inherited && process.env.POSTHORN_CLIENT_SECRET) || undefined);
  const pem = flags.certificate === undefined ? undefined : await files.text(flags.certificate);
  const password = await secret('password');
  const apiKey = await secret('apiKey');
  const accessToken = await secret('accessToken');
  const refreshToken = await secret('refreshToken');
  const tokenSecret = await secret('tokenSecret');
  if (tokenSecret !== undefined && accessToken === undefined) throw badArguments('--token-secret needs --access-token');
  const certificate = pem === undefined ? undefined : { certificate: pem, privateKey: pem };
  const tokens = (accessToken ?? refreshToken) === undefined ? undefined : { accessToken, refreshToken, tokenSecret };
  return { address, clientId, clientSecret, redirectUri, scopes, appOnly, password, apiKey, certificate, tokens };
}
