import { z } from 'zod';
import type { OAuthSetup } from '../accounts/account.js';
import type { Diagnosis } from '../accounts/api.js';
import { CredentialProvider } from '../accounts/credential-provider.js';
import { OAuthClientFactory } from '../accounts/oauth-client-factory.js';
import type { AccountRecord } from '../accounts/record.js';
import { throwIfAborted } from '../errors/abort.js';
import { isLoopback } from '../http/url.js';
import type { Call, Target } from '../pipeline/call.js';
import { ContextFactory } from '../pipeline/context.js';
import { CallPipeline } from '../pipeline/pipeline.js';
import { missingScopes, offeredOperations } from '../pipeline/preflight.js';
import type { OperationContext } from '../plugin/context.js';
import type { Provider } from '../plugin/provider.js';
import { tokens } from '../plugin/tokens.js';
import type { Container } from '../runtime/container.js';
import { askOwner, cannotBeAsked } from './owner-lookup.js';

type Finding = Omit<Diagnosis, 'check'>;

const PROBE_MS = 10_000;
// Token services allow about five minutes; OAuth 1.0a and short JWT assertions suffer sooner.
const SKEW_WARNING_MS = 30_000;
const SKEW_ERROR_MS = 5 * 60_000;

const ok = (message: string): Finding => ({ status: 'ok', message });
const warning = (message: string, hint: string | undefined): Finding => ({ status: 'warning', message, hint });

export async function diagnose(services: Container, call: Call, name: string): Promise<Diagnosis[]> {
  const pipeline = services.resolve(CallPipeline);
  const clients = services.resolve(OAuthClientFactory);
  const [http, clock] = [services.resolve(tokens.http), services.resolve(tokens.clock)];
  const report: Diagnosis[] = [];
  const run = async (
    check: Diagnosis['check'],
    test: () => Promise<Finding>,
    failed: Finding['status'] = 'error',
  ): Promise<void> => {
    const finding = await test().catch((caught: unknown): Finding => {
      throwIfAborted(call.signal);
      const { message, hint } = call.failure(caught);
      return { status: failed, message, hint };
    });
    report.push({ check, ...finding });
  };

  const found: Target[] = [];
  await run('store', async () => {
    found.push(await pipeline.resolveTarget(name, 'diagnose'));
    return ok('The key opens the store, and the account is in it');
  });
  const [target] = found;
  if (!target) return report;
  const { account, record, provider } = target;
  const setup = clients.setup(name, record);

  if (setup && (account.grant === 'user' || account.grant === 'oauth1')) {
    // Only the next sign-in needs the listener.
    await run('redirect', () => tryRedirect(clients, record, setup), 'warning');
  }

  const origins = [setup?.preset.token, provider.origins?.(account)[0]].flatMap(
    (url) => URL.parse(url ?? '')?.origin ?? [],
  );
  let skewMs: number | undefined;
  for (const origin of new Set(origins)) {
    await run('reachability', async () => {
      const { headers } = await http.request({ method: 'HEAD', url: origin, timeoutMs: PROBE_MS, signal: call.signal });
      const serverTime = Date.parse(headers.date ?? '');
      if (!Number.isNaN(serverTime)) skewMs = clock.now() - serverTime;
      return ok(`${origin} answers`);
    });
  }
  const skew = skewMs;
  if (skew !== undefined) await run('clock', async () => judgeClock(skew));
  await run('token', () => tryToken(services, call, target));
  await run('scopes', async () => judgeScopes(await pipeline.resolveTarget(name, 'diagnose'), setup?.scopes));
  for (const finding of await checkPush(services, call, name)) report.push({ check: 'push', ...finding });
  return report;
}

async function checkPush(services: Container, call: Call, name: string): Promise<Finding[]> {
  const target = await services.resolve(CallPipeline).resolveTarget(name, 'diagnose');
  const context = services.resolve(ContextFactory).create(call, target, { retry: false });
  const { clock, logger, signal } = context;
  try {
    const http = services.resolve(tokens.http);
    return (await target.provider.push?.check?.(context, { http, clock, logger, signal })) ?? [];
  } catch (caught) {
    throwIfAborted(signal);
    const { message, hint } = call.failure(caught);
    return [{ status: 'error', message, hint }];
  }
}

async function tryRedirect(clients: OAuthClientFactory, record: AccountRecord, setup: OAuthSetup): Promise<Finding> {
  const url = URL.parse(setup.redirectUri ?? setup.preset.redirectUri ?? '');
  if (url && !isLoopback(url.hostname)) {
    return warning(`${url.href} is the application's to serve, so it was not tried`, 'A sign-in through it will tell.');
  }
  return ok(`${await clients.create(record, setup).testRedirect()} can be listened on`);
}

function judgeClock(skewMs: number): Finding {
  const off = Math.abs(skewMs);
  if (off < SKEW_WARNING_MS) return ok("The clock agrees with the service's");
  return {
    status: off < SKEW_ERROR_MS ? 'warning' : 'error',
    message: `The clock is ${Math.round(off / 1000)} s ${skewMs > 0 ? 'ahead of' : 'behind'} the service's`,
    hint: 'Turn on time synchronisation (NTP): signatures and id tokens depend on it.',
  };
}

async function tryToken(services: Container, call: Call, stored: Target): Promise<Finding> {
  const credentials = services.resolve(CredentialProvider);
  const { account, record } = stored;
  const lapses = record.grant === 'user' && record.refreshToken === undefined;
  const renews = !lapses && credentials.renews(account.name, record);
  // An access token outlives a revoked grant and an expired secret; only a renewal shows those.
  const refused = renews ? record.access.accessToken : undefined;
  await credentials.credential(account.name, record, { refused, signal: call.signal });
  const target = await services.resolve(CallPipeline).resolveTarget(account.name, 'diagnose');
  const stepsBefore = call.delivery.steps;
  const context = services.resolve(ContextFactory).create(call, target, { retry: false });
  const found = await probe(target, context).catch((error: unknown) => {
    if (cannotBeAsked(error)) return undefined;
    throw error;
  });
  if (record.grant === 'user' && !renews && account.expiresAt) {
    return warning(
      `The access token ends at ${account.expiresAt.toISOString()}, and cannot be renewed`,
      'Sign in with a scope such as offline_access, or add the account with its refresh token and app.',
    );
  }
  if (found?.warning) return warning(found.warning.message, found.warning.hint);
  const whose = found?.address ? ` for ${found.address}` : '';
  const asked = found !== undefined && call.delivery.steps > stepsBefore;
  // An account with no operations is kept for its tokens alone.
  if (renews && (asked || Object.keys(target.provider.operations).length === 0)) {
    return ok(`The service gave a new token${whose}`);
  }
  if (asked) return ok(`The service accepted the account${whose}`);
  return warning(
    renews ? `The service gave a new token${whose}, which was not tried` : `The credentials${whose} were not tried`,
    'The account has no harmless request to try them with, so only its first real call will tell.',
  );
}

// After a sign-in `identify` may spare itself the request, which is what shows an API that is off or a server's refusal.
async function probe({ provider }: Target, context: OperationContext): ReturnType<NonNullable<Provider['probe']>> {
  if (provider.probe) return provider.probe(context);
  const { profile } = provider.operations;
  if (profile?.contract !== 'mail' || !('run' in profile)) {
    return { address: (await askOwner(provider, context)).addresses[0] };
  }
  return z.object({ address: z.string() }).parse(await profile.run({}, context));
}

function judgeScopes({ account, provider }: Target, asked: OAuthSetup['scopes']): Finding {
  const offered = offeredOperations(account, provider);
  if (!account.scopes) {
    const hasScopes = !['password', 'none', 'oauth1'].includes(account.grant);
    if (!hasScopes || offered.every(({ needed }) => needed.length === 0)) return ok('There are no scopes to check');
    return warning('The scopes are not known, so they were not checked', 'The service decides at each call.');
  }
  const lacking = offered.filter(({ needed }) => missingScopes(account, needed).length > 0);
  if (lacking.length === 0) return ok(`Granted: ${account.scopes.join(' ')}`);
  // Little access is no fault if it is what was asked for.
  const withheld = lacking.filter(({ needed }) => missingScopes({ ...account, scopes: asked }, needed).length === 0);
  const named = withheld.length > 0 ? withheld : lacking;
  const scopes = new Set(named.flatMap(({ needed }) => missingScopes(account, needed)));
  const status = withheld.length > 0 ? 'warning' : 'ok';
  return {
    status: lacking.length === offered.length ? 'error' : status,
    message: `The scopes ${status === 'ok' ? 'are as asked for, and ' : ''}do not allow: ${named.map(({ name }) => name).join(', ')}`,
    hint: `If you need those, sign in again with: ${[...scopes].join(' ')}`,
  };
}
