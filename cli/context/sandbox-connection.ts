import { readFile, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { z } from 'zod';
import { toHttpClient } from '../../core/http/client.js';
import { type Accounts, isLoopback, PosthornError, type PosthornOptions, sqliteStore } from '../../core/index.js';
import { isProvider } from '../../core/pipeline/registry.js';
import { silentLogger } from '../../core/runtime/logger.js';
import { outbox } from '../../plugins/outbox/index.js';
import { Browser } from '../../plugins/sandbox/harness/browser.js';
import type { Sandbox } from '../../plugins/sandbox/index.js';
import { google } from '../../providers/google/index.js';
import { mailserver } from '../../providers/mailserver/index.js';
import { microsoft } from '../../providers/microsoft/index.js';
import { twitter } from '../../providers/twitter/index.js';
import type { Output } from '../terminal/output.js';
import { withAccountSnapshot } from './sandbox-store.js';

const PROBE_MS = 5000;
/** X itself needs the fixed port that the app registered. The sandbox's X takes any, and no port means a free one. */
const X_REDIRECT_URI = 'http://127.0.0.1/twitter/';

const loopbackUrl = z.url().refine((url) => isLoopback(URL.parse(url)?.hostname ?? ''));
const app = z.object({ clientId: z.string(), clientSecret: z.string().optional() });
const client = app.extend({ endpoints: z.record(z.string(), loopbackUrl) });
const server = z.object({
  host: z.string().refine(isLoopback),
  port: z.number(),
  security: z.enum(['tls', 'starttls', 'none']),
  ca: z.string().optional(),
});
const configSchema = z.object({
  google: client,
  microsoft: client,
  twitter: client,
  mailserver: z.object({ address: z.string(), password: z.string(), smtp: server, imap: server, pop3: server }),
  apps: z.object({ microsoft: app.extend({ authority: z.string(), address: z.string() }), twitter: app }),
  ca: z.string().optional(),
});
type Config = z.infer<typeof configSchema>;

const inDataFolder = (name: string): string => join(dirname(sqliteStore().path), name);

/** Where `posthorn sandbox` leaves its URL while it runs. */
export const sandboxUrlFile = (): string => inDataFolder('sandbox.url');

async function fetchConfig(url: string): Promise<Config | undefined> {
  if (!loopbackUrl.safeParse(url).success) return undefined;
  const http = toHttpClient({ proxy: false, timeoutMs: PROBE_MS }, silentLogger);
  const response = await http.request({ url: new URL('/config', url) }).catch(() => undefined);
  await http.close();
  return configSchema.safeParse(response?.json()).data;
}

/** Finds the sandbox that `POSTHORN_SANDBOX_URL` names or `posthorn sandbox` runs, else starts one for this command. */
export async function connectSandbox(output: Output): Promise<SandboxConnection> {
  const named = process.env.POSTHORN_SANDBOX_URL;
  const running = await fetchConfig(named || (await readFile(sandboxUrlFile(), 'utf8').catch(() => '')).trim());
  if (running) return new SandboxConnection(running, output);
  if (named) {
    throw new PosthornError('invalid-config', 'No sandbox answers on loopback at POSTHORN_SANDBOX_URL', {
      hint: 'Start it, or unset the variable.',
    });
  }
  const box = await (await import('../../plugins/sandbox/index.js')).sandbox();
  if (!output.json) output.note('Sandbox for this command only. Run "posthorn sandbox" to keep and see what arrives.');
  return new SandboxConnection(configSchema.parse(await fetchConfig(box.url)), output, box);
}

/** Points an instance at a sandbox. Its accounts are in a store of their own, so real ones are out of reach. */
export class SandboxConnection {
  /** The sandbox that was started for this command alone, if no other was running. */
  readonly temporary: Sandbox | undefined;
  readonly #config: Config;
  readonly #output: Output;

  constructor(config: Config, output: Output, temporary?: Sandbox) {
    this.#config = config;
    this.#output = output;
    this.temporary = temporary;
  }

  /** Other providers are left out, since they would reach their real services; so is an outbox with real jobs. */
  async redirect({ plugins, retry, logger }: PosthornOptions): Promise<PosthornOptions> {
    const config = this.#config;
    const path = inDataFolder('sandbox.db');
    const clients = [config.google, config.microsoft, config.twitter];
    const origins = clients.flatMap(({ endpoints }) => Object.values(endpoints).map((url) => new URL(url).origin));
    const browser = new Browser(new Set(origins), config.ca);
    const providers = [google(config.google), microsoft(config.microsoft), twitter(config.twitter), mailserver()];
    const kept = plugins.filter((one) =>
      isProvider(one) ? 'loopbackOnly' in one && one.loopbackOnly === true : one.id !== 'outbox',
    );
    if (plugins.some((one) => one.id === 'webhooks' && !kept.includes(one)) && !this.#output.json) {
      this.#output.note('Webhooks are off in the sandbox, since not all of their addresses are on this machine.');
    }
    return {
      plugins: [...providers, outbox({ path }), ...kept],
      store: this.temporary ? await withAccountSnapshot(sqliteStore({ path })) : sqliteStore({ path }),
      http: { ca: config.ca, proxy: false },
      openBrowser: (url) => browser.open(url),
      retry,
      logger,
    };
  }

  /** The options that make an account of this provider reach the sandbox, whatever was typed. */
  accountOptions(provider: string, settings: Readonly<Record<string, unknown>>): Record<string, unknown> {
    const { mailserver: own, apps, ...clients } = this.#config;
    const { smtp, imap, pop3 } = own;
    if (provider === 'mailserver') return { ...own };
    if (provider !== 'google' && provider !== 'microsoft' && provider !== 'twitter') {
      throw new PosthornError('unsupported', `The sandbox has no mock of ${provider}`);
    }
    const servers = settings.transport === 'smtp' ? { smtp, imap } : settings.transport === 'pop3' && { smtp, pop3 };
    const shared = provider === 'twitter' ? { redirectUri: settings.redirectUri ?? X_REDIRECT_URI } : servers;
    if (provider !== 'google' && (settings.appOnly || settings.oauth1)) {
      return { ...apps[provider], ...shared, ...(settings.address !== undefined && { address: settings.address }) };
    }
    return { clientId: clients[provider].clientId, clientSecret: clients[provider].clientSecret, ...shared };
  }

  /** Creates the account if it is new, so that any command can be tried at once. */
  async ensureAccount(accounts: Accounts, name: string, provider: string): Promise<void> {
    if (await accounts.get(name)) return;
    await this.#signIn(accounts, name, provider, {});
    if (!this.#output.json) this.#output.note(`Signed "${name}" in to the sandbox's ${provider}.`);
  }

  /** Tokens expire with the sandbox that issued them, so accounts of an earlier one sign in again. */
  async refreshAccounts(accounts: Accounts): Promise<void> {
    const [file, issuer] = [inDataFolder('sandbox.db.issuer'), JSON.stringify(this.#config)];
    if ((await readFile(file, 'utf8').catch(() => '')) === issuer) return;
    for (const { name, provider, settings, grant, address } of await accounts.list()) {
      // The X user may have had another id in the earlier sandbox. Naming the user accepts the new one.
      const identity = grant === 'app' ? { appOnly: true } : provider === 'twitter' && { address };
      await this.#signIn(accounts, name, provider, { ...settings, ...identity });
    }
    await writeFile(file, issuer);
  }

  async #signIn(accounts: Accounts, name: string, provider: string, settings: object): Promise<void> {
    const options = { provider, ...settings, ...this.accountOptions(provider, { ...settings }) };
    await (provider === 'mailserver' || 'appOnly' in settings
      ? accounts.add(name, options)
      : accounts.login(name, options));
  }
}
