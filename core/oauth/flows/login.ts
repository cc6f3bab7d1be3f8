import { toPosthornError } from '../../errors/amend.js';
import { PosthornError } from '../../errors/posthorn-error.js';
import { type Client, isOAuth1, withErrorHook, withHooks } from '../client.js';
import { invokeCallback } from '../hooks.js';
import type { LoginOptions, LoginPrompt } from '../options.js';
import type { Tokens } from '../tokens/tokens.js';
import { openSystemBrowser } from './browser.js';
import { deviceLogin } from './device-login.js';
import type { AuthorizationRequest } from './flow.js';
import { RedirectListener } from './listener.js';
import { type Page, resultPage } from './page.js';
import { callbackParams, matchesLogin, type PendingLogin } from './pending-login.js';
import { begin, exchangeCode, parseCallback } from './redirect-login.js';
import { rejectionOf, waitForUser } from './waiting.js';

const LOGIN_MS = 300_000;
const PASTE_ATTEMPTS = 3;

type Login = LoginOptions & AuthorizationRequest;
type GetCode = (prompt: LoginPrompt, pending: PendingLogin) => Promise<string>;

/** Signs in the way that the options ask for. */
export async function login(client: Client, options: Login): Promise<Tokens> {
  const { paste, embedded, pin, redirectUri } = options;
  if (options.device) return deviceLogin(client, options);
  if (pin) {
    if (!isOAuth1(client)) {
      throw new PosthornError('unsupported', 'A PIN is for OAuth 1.0a only', { hint: 'Sign in with paste or device.' });
    }
    return byRedirect(client, { ...options, redirectUri: 'oob' }, (prompt) =>
      invokeCallback('pin', async () => (await pin(prompt)).trim()),
    );
  }
  if (embedded) {
    return byRedirect(client, options, async (prompt, pending) =>
      parseCallback(
        client,
        callbackParams(await invokeCallback('embedded', () => embedded({ ...prompt, redirectUri }))),
        pending,
      ),
    );
  }
  if (!paste) return byListener(client, options);
  return byRedirect(client, options, async (prompt, pending) => {
    for (let attempt = 1; ; attempt++) {
      const problem = attempt > 1 ? 'That is not the answer to this sign-in. Paste the whole address.' : undefined;
      const redirect = callbackParams(await invokeCallback('paste', () => paste({ ...prompt, problem })));
      const last = attempt === PASTE_ATTEMPTS || prompt.signal.aborted;
      if (last || matchesLogin(redirect, pending)) return parseCallback(client, redirect, pending);
    }
  });
}

async function byRedirect(client: Client, options: Login, getCode: GetCode): Promise<Tokens> {
  const { timeoutMs = LOGIN_MS, signal } = options;
  const { code, pending } = await withHooks(client, 'authorize', async () => {
    const { url, pending } = await begin(client, options);
    client.logger.info({ service: client.preset.name, timeoutMs }, 'waiting for the sign-in');
    const code = await waitForUser(client, timeoutMs, signal, (limits) => getCode({ url, ...limits }, pending));
    return { code, pending };
  });
  return exchangeCode(client, code, pending, signal);
}

async function byListener(client: Client, options: Login): Promise<Tokens> {
  const { listener, redirectUri } = await withErrorHook(client, 'authorize', async () => {
    const listener = new RedirectListener(options.redirectUri, options.listenerTls);
    return { listener, redirectUri: await listener.start() };
  });
  let error: PosthornError | undefined;
  try {
    return await byRedirect(client, { ...options, redirectUri }, async (prompt, pending) => {
      const caught = listener.redirect((params) => matchesLogin(params, pending));
      return parseCallback(client, await Promise.race([caught, rejectionOf(show(client, options, prompt))]), pending);
    });
  } catch (caught) {
    error = toPosthornError(caught);
    throw error;
  } finally {
    // The browser has waited for the token request, so its page tells how the sign-in really ended.
    await listener.close(pageFor(client, options, error));
  }
}

async function show({ logger }: Client, { openBrowser, onWaiting }: Login, prompt: LoginPrompt): Promise<unknown> {
  const told = invokeCallback('onWaiting', () => onWaiting?.(prompt));
  if (openBrowser) return Promise.all([told, invokeCallback('openBrowser', () => openBrowser(prompt.url))]);
  const opened = openSystemBrowser(prompt.url).catch((error: unknown) => {
    if (!onWaiting) throw error;
    logger.warn({}, 'no browser could be opened; waiting for the user to open the link');
  });
  return Promise.all([told, opened]);
}

function pageFor({ preset, logger }: Client, { page }: Login, error: PosthornError | undefined): Page {
  const standard = resultPage(preset.name, error);
  try {
    const own = page?.({ error });
    if (!own) return standard;
    const { status = standard.status } = own;
    if (!Number.isInteger(status) || status < 200 || status > 599) throw new RangeError('Not an HTTP status');
    if ('html' in own) return { status, html: String(own.html), custom: true };
    return { ...resultPage(preset.name, error, own.text), status };
  } catch {
    // The tokens are worth more than the page.
    logger.warn({}, 'the page callback failed; the standard page is shown');
    return standard;
  }
}
