import type { Command } from 'commander';
import type { Plugin } from '../../core/index.js';
import type { Server, ServerReport } from '../../plugins/server/index.js';
import { type Cli, interrupted } from '../context/cli.js';
import { type CommandContext, hasPlugin, notBuiltIn } from '../context/command-context.js';
import { badArguments } from '../errors.js';
import { EXIT, reportFailure } from '../exit.js';
import { collectWords } from '../input/arguments.js';
import { oneLine } from '../terminal/text.js';
import { inboxOf } from './inbox.js';

interface ServeFlags {
  check?: boolean;
  hosts?: string;
  encoding?: string;
  http?: number;
  smtp?: number;
  midware?: number;
  address?: string[];
  account?: string;
  bounceTo?: string;
  allowPlaintext?: boolean;
  inbox?: boolean;
  webhook?: string;
}

interface KeyFlags {
  account: string[];
  operation: string[];
  ownSenders?: boolean;
}

const PROTOCOLS = ['http', 'smtp', 'midware'] as const;

async function withWebhook(configured: readonly Plugin[], url: string | undefined): Promise<readonly Plugin[]> {
  if (url === undefined) return configured;
  if (configured.some(({ id }) => id === 'webhooks')) {
    throw badArguments('The configuration has a webhooks() already, so add the endpoint there');
  }
  // Not a flag, which other users of the machine could read in the list of processes.
  const secret = process.env.POSTHORN_WEBHOOK_SECRET?.trim();
  if (!secret) {
    const hint = 'Make one with: echo whsec_$(openssl rand -base64 32)';
    throw badArguments('--webhook needs its secret in POSTHORN_WEBHOOK_SECRET', hint);
  }
  const { webhooks } = await import('../../plugins/webhooks/index.js');
  return [...configured, webhooks({ endpoints: { default: { url, secret: secret.split(/\s+/) } } })];
}

async function withServer(configured: readonly Plugin[], flags: ServeFlags = {}): Promise<readonly Plugin[]> {
  const { address: addresses, account, bounceTo, allowPlaintext, hosts: hostsFile, encoding, inbox } = flags;
  const hosts = PROTOCOLS.filter((protocol) => flags[protocol] !== undefined).map((protocol) => ({
    protocol,
    port: flags[protocol],
    addresses,
    ...(protocol === 'smtp' && { account, bounceTo }),
  }));
  if ((addresses && hosts.length === 0) || ((account || bounceTo) && flags.smtp === undefined)) {
    throw badArguments('--address goes with --http, --smtp or --midware, and --account and --bounce-to with --smtp');
  }
  if (configured.some(({ id }) => id === 'server')) {
    if (hosts.length === 0 && !hostsFile && !allowPlaintext && inbox === undefined) return configured;
    throw badArguments('The configuration has a server() already, so its hosts and options cannot be given by flags');
  }
  const { server } = await import('../../plugins/server/index.js');
  const options = { hostsFile, hostsFileEncoding: encoding, allowPlaintext, inbox };
  return [...configured, server(hosts.length > 0 ? { ...options, hosts } : options)];
}

function serverOf({ horn }: CommandContext): Server {
  if (hasPlugin<{ server: Server }>(horn, 'server', 'keys')) return horn.server;
  throw notBuiltIn('server');
}

function describe({ hosts, problems }: ServerReport): string {
  const hostLines = hosts.flatMap(({ tag, protocol, names, endpoints, certificate }) => [
    `${tag}${names.length > 0 ? ` (${names.join(', ')})` : ''}`,
    ...endpoints.map(
      ({ address, port, tls }) =>
        `  ${protocol}${tls ? 's' : ''}://${address.includes(':') ? `[${address}]` : address}:${port}`,
    ),
    ...(certificate
      ? [`  certificate for ${certificate.names.join(', ')}, until ${certificate.notAfter.toJSON()}`]
      : []),
  ]);
  const problemLines = problems.map(({ level, host, message, hint }) =>
    oneLine(`${level}: ${host ? `${host}: ` : ''}${message}${hint ? `. ${hint}` : ''}`),
  );
  return [...hostLines, ...problemLines].join('\n');
}

export function addServer(program: Command, cli: Cli): void {
  const serve = program.command('serve').helpGroup('Services:');
  serve.description('Serve the accounts to other programs over HTTP, SMTP and MidWare');
  serve.option('--check', 'Report on the hosts and certificates without listening');
  serve.option('--hosts <file>', 'An INI file that lists the hosts to serve');
  serve.option('--encoding <name>', "The hosts file's text encoding (default: detected)");
  for (const protocol of PROTOCOLS) serve.option(`--${protocol} <port>`, `Listen for ${protocol} on this port`, Number);
  serve.option('--address <ip>', 'The IP address to listen on (default: loopback)', collectWords);
  serve.option('--account <name>', 'The account that --smtp relays through');
  serve.option('--bounce-to <address>', "Where --smtp sends bounces (default: the message's sender)");
  serve.option('--allow-plaintext', 'Accept API keys without TLS from other machines');
  serve.option('--webhook <url>', 'Post events there, signed with the secret in POSTHORN_WEBHOOK_SECRET');
  serve.option('--inbox', 'Run the inbox even if no webhook takes its events, to tie bounces to their jobs');
  serve.option('--no-inbox', "Leave the inbox's events to another process");
  cli.action(serve, (context) => run(context, serve.opts<ServeFlags>()), {
    async plugins(configured) {
      const flags = serve.opts<ServeFlags>();
      return withServer(await withWebhook(configured, flags.webhook), flags);
    },
  });

  const keys = program.command('keys').description("Manage the server's API keys").helpGroup('Services:');
  const options = { plugins: withServer };
  const create = keys.command('create <name>').description('Create a key and print it; it cannot be shown again');
  const collectNames = (names: string, earlier: string[] = []): string[] => [...earlier, ...names.split(',')];
  create.requiredOption('--account <names>', "The accounts that it may use, or '*'", collectNames);
  create.requiredOption('--operation <names>', "The operations that it may call, or '*'", collectWords);
  create.option('--own-senders', "Allow only the account's address and its aliases as the sender");
  const createKey = async (context: CommandContext): Promise<void> => {
    const { account: accounts, operation: operations, ownSenders } = create.opts<KeyFlags>();
    const key = await serverOf(context).keys.create({ name: create.args[0] ?? '', accounts, operations, ownSenders });
    context.output.result(key, key.secret);
    if (context.output.json) return;
    context.output.note('Save it now: only its hash is stored.');
    for (const name of accounts) {
      if (name === '*' || (await context.horn.accounts.get(name))) continue;
      context.output.note(
        `There is no account "${oneLine(name)}" yet. The key will be bound to the first mailbox with that name.`,
      );
    }
  };
  cli.action(create, createKey, options);

  const columns = ['name', 'accounts', 'operations', 'ownSenders', 'createdAt', 'revokedAt', 'id'];
  const list = async (context: CommandContext): Promise<void> =>
    context.output.table(await serverOf(context).keys.list(), 'No keys. "posthorn keys create" creates one.', columns);
  cli.action(keys.command('list', { isDefault: true }).description('List the keys'), list, options);

  const revoke = keys.command('revoke <name>').description('Revoke a key by its name or id');
  const revokeKey = async (context: CommandContext): Promise<void> => {
    await serverOf(context).keys.revoke(revoke.args[0] ?? '');
    context.output.result({ revoked: true }, 'Revoked.');
  };
  cli.action(revoke, revokeKey, options);
}

async function run(context: CommandContext, { check, inbox }: ServeFlags): Promise<number> {
  const { output, signal } = context;
  const server = serverOf(context);
  const show = (report: ServerReport): void =>
    output.json ? output.event(report) : output.result(report, describe(report));
  if (check) {
    const report = await server.check();
    show(report);
    return report.ok ? EXIT.ok : EXIT.usage;
  }
  const running = await server.start();
  process.on('SIGHUP', () => running.recheck().then(show, (error: unknown) => reportFailure(error, output, false)));
  show(running.report);
  if ((await server.keys.list()).every(({ revokedAt }) => revokedAt)) {
    output.note('Every call needs an API key: "posthorn keys create" creates one.');
  }
  if (!running.runsInbox && inbox === undefined && !output.json && (await inboxOf(context).list()).length > 0) {
    output.note('Accounts are followed, but no webhook takes their events, so they wait. See --webhook and --inbox.');
  }
  await interrupted(signal);
  await running.close();
  return EXIT.ok;
}
