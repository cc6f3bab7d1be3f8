import { type Command, Option } from 'commander';
import { findProvider } from '../../core/accounts/oauth-client-factory.js';
import { type AddAccountOptions, type Provider, readCredentials } from '../../core/index.js';
import { type Cli, declareLazily } from '../context/cli.js';
import type { CommandContext } from '../context/command-context.js';
import { badArguments } from '../errors.js';
import { declareAccountFlags } from '../input/account-flags.js';
import { Files } from '../input/files.js';
import { loginPrompts, METHODS, type Method } from '../terminal/sign-in.js';

interface LoginFlags {
  provider?: string;
  method: Method | 'none';
  section?: string;
  encoding?: string;
}

type Options = AddAccountOptions & { provider: string; [setting: string]: unknown };

export function addLogin(program: Command, cli: Cli, providers: readonly Provider[]): void {
  const byId = new Map(providers.map((provider) => [provider.id, provider]));
  const ids = [...byId.keys()].join(', ');
  const methodFlag = new Option('--method <method>', 'How to sign in; none is for a relay without authentication');
  methodFlag.choices([...METHODS, 'none']).default('browser');
  const add = (usage: string, description: string): Command =>
    program.command(usage).description(description).helpGroup('Accounts:').addOption(methodFlag);

  const login = add('login <account>', 'Sign in, or store a password, an API key or existing tokens');
  login.option('--provider <id>', `The provider, required for a new account: ${ids}`);
  declareLazily(login, () => {
    const readAccount = declareAccountFlags(login, providers);
    cli.action(login, async (context) => {
      const [name = ''] = login.args;
      const flags = login.opts<LoginFlags>();
      const id = flags.provider ?? (await context.horn.accounts.get(name))?.provider;
      if (id === undefined) throw badArguments(`"${name}" is a new account, so it needs --provider: ${ids}`);
      const typed = await readAccount(findProvider(byId, id), new Files(context));
      await saveAccount(context, name, { ...typed, provider: id }, flags.method);
    });
  });

  const importFile = add(
    'import <account> <file>',
    'Import credentials from a Google JSON file or a Delphi ICS INI file',
  );
  importFile.option('--section <name>', "The INI file's section (default: RestEmail)");
  importFile.option('--encoding <name>', "The file's text encoding (default: detected)");
  declareLazily(importFile, () => {
    const readAccount = declareAccountFlags(importFile, providers);
    cli.action(importFile, async (context) => {
      const [name = '', source = ''] = importFile.args;
      const { section, encoding, method } = importFile.opts<LoginFlags>();
      const files = new Files(context);
      const { options, warnings } = readCredentials(await files.bytes(source), { section, encoding, source });
      for (const warning of warnings) context.output.note(`warning: ${warning}`);
      // The file's tokens work only with the file's app, whatever the environment names. A service account has no app.
      const { clientId, clientSecret, ...typed } = await readAccount(findProvider(byId, options.provider), files);
      const app = 'serviceAccount' in options ? {} : { clientId, clientSecret };
      await saveAccount(context, name, { ...app, ...options, ...typed }, method);
    });
  });
}

async function saveAccount(
  context: CommandContext,
  name: string,
  typed: Options,
  method: LoginFlags['method'],
): Promise<void> {
  const { horn, output, sandbox, signal } = context;
  const options = { ...typed, ...sandbox?.accountOptions(typed.provider, typed) };
  const { tokens, password, apiKey, serviceAccount, appOnly } = options;
  const stored = method === 'none' || Boolean(tokens ?? password ?? apiKey ?? serviceAccount ?? appOnly);
  // The sandbox consents by itself, so there is nobody to prompt.
  const prompts = method === 'none' || (sandbox && method === 'browser') ? {} : loginPrompts(method, output);
  const account = await (stored
    ? horn.accounts.add(name, options)
    : horn.accounts.login(name, { ...options, ...prompts, signal }));
  const as = account.address === undefined ? '' : ` as ${account.address}`;
  output.result(account, `${stored ? 'Stored' : 'Signed in'} "${name}"${as} (${account.provider}).`);
  if (account.withheldScopes) {
    const scopes = account.withheldScopes.join(' ');
    output.note(`warning: the sign-in did not grant ${scopes}. Sign in again, and allow every permission.`);
  }
  if (stored && !output.json) output.note(`"posthorn doctor ${name}" checks that it works.`);
}
