import { type Command, Option } from 'commander';
import { findProvider } from '../../core/accounts/oauth-client-factory.js';
import { type AddAccountOptions, type Provider, readCredentials } from '../../core/index.js';
import { type Cli, whenChosen } from '../context/cli.js';
import type { Session } from '../context/command-context.js';
import { declareAccountFlags } from '../input/account-flags.js';
import { badArguments } from '../input/arguments.js';
import { Files } from '../input/files.js';
import { conversation, METHODS, type Method } from '../terminal/sign-in.js';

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
  const add = (usage: string, description: string): Command =>
    program
      .command(usage)
      .description(description)
      .helpGroup('Accounts:')
      .addOption(
        new Option('--method <method>', 'How to sign in; none is for a relay that asks for nothing')
          .choices([...METHODS, 'none'])
          .default('browser'),
      );

  const login = add('login <account>', 'Sign in, or store a password or tokens got elsewhere');
  login.option('--provider <id>', `For a new account: ${ids}`);
  whenChosen(login, () => {
    const readAccount = declareAccountFlags(login, providers);
    cli.action(login, async (session) => {
      const [name = ''] = login.args;
      const flags = login.opts<LoginFlags>();
      const id = flags.provider ?? (await session.horn.accounts.get(name))?.provider;
      if (id === undefined) throw badArguments(`"${name}" is a new account, so it needs --provider: ${ids}`);
      const typed = await readAccount(findProvider(byId, id), new Files(session));
      await store(session, name, { ...typed, provider: id }, flags.method);
    });
  });

  const take = add('import <account> <file>', "Make an account from an ICS INI file or one of Google's JSON files");
  take.option('--section <name>', "The INI file's section (default: RestEmail)");
  take.option('--encoding <name>', "The file's code page, if it is not found by itself");
  whenChosen(take, () => {
    const readAccount = declareAccountFlags(take, providers);
    cli.action(take, async (session) => {
      const [name = '', source = ''] = take.args;
      const { section, encoding, method } = take.opts<LoginFlags>();
      const files = new Files(session);
      const { options, warnings } = readCredentials(await files.bytes(source), { section, encoding, source });
      for (const warning of warnings) session.output.note(`warning: ${warning}`);
      // The file's tokens work only with the file's app, whatever the environment names. A service account has no app.
      const { clientId, clientSecret, ...typed } = await readAccount(findProvider(byId, options.provider), files);
      const app = 'serviceAccount' in options ? {} : { clientId, clientSecret };
      await store(session, name, { ...app, ...options, ...typed }, method);
    });
  });
}

async function store(session: Session, name: string, typed: Options, method: LoginFlags['method']): Promise<void> {
  const { horn, output, sandbox, signal } = session;
  const options = { ...typed, ...sandbox?.accountOptions(typed.provider, typed) };
  const { tokens, password, serviceAccount, appOnly } = options;
  const stored = method === 'none' || Boolean(tokens ?? password ?? serviceAccount ?? appOnly);
  // The sandbox plays the user itself, so there is nothing to say to one.
  const talk = method === 'none' || (sandbox && method === 'browser') ? {} : conversation(method, output);
  const account = await (stored
    ? horn.accounts.add(name, options)
    : horn.accounts.login(name, { ...options, ...talk, signal }));
  const as = account.address === undefined ? '' : ` as ${account.address}`;
  output.result(account, `${stored ? 'Stored' : 'Signed in'} "${name}"${as} (${account.provider}).`);
  if (account.withheldScopes) {
    const scopes = account.withheldScopes.join(' ');
    output.note(`warning: the sign-in did not grant ${scopes}. Sign in again, and allow all that is asked for.`);
  }
  if (stored && !output.json) output.note(`"posthorn doctor ${name}" checks that it works.`);
}
