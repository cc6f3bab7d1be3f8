import { type OperationContext, PosthornError, readJson, z } from 'posthorn';

export const CORE = 'urn:ietf:params:jmap:core';
export const MAIL = 'urn:ietf:params:jmap:mail';
export const SUBMISSION = 'urn:ietf:params:jmap:submission';

const REDIRECTS = [301, 302, 307, 308];
const MOST_REDIRECTS = 3;
const KEEP_MS = 5 * 60_000;

const address = z.url({ protocol: /^https?$/ });

export const settings = z.strictObject({
  url: address.meta({ description: 'The session URL, such as https://example.com/.well-known/jmap' }),
  origins: z.array(address).optional().meta({ description: 'Other origins that may be sent the credentials' }),
});

const sessionSchema = z.object({
  apiUrl: z.string(),
  uploadUrl: z.string(),
  downloadUrl: z.string(),
  primaryAccounts: z.object({ [MAIL]: z.string() }),
});

/** Where an account's requests go (RFC 8620 §2). */
export interface Session {
  accountId: string;
  /** One of the session's URLs, with its variables filled in. */
  url(name: 'apiUrl' | 'uploadUrl' | 'downloadUrl', variables?: Readonly<Record<string, string>>): URL;
}

class Sessions extends Map<string, { session: Session; until: number }> {
  close(): void {
    this.clear();
  }
}

export async function sessionOf(context: OperationContext): Promise<Session> {
  const { account, clock } = context;
  const sessions = context.shared(Sessions);
  const key = JSON.stringify([account.name, account.createdAt, account.address, account.settings]);
  for (const [known, { until }] of sessions) if (until <= clock.now()) sessions.delete(known);
  const entry = sessions.get(key) ?? { session: await discover(context), until: clock.now() + KEEP_MS };
  sessions.set(key, entry);
  return entry.session;
}

async function discover(context: OperationContext): Promise<Session> {
  let base = new URL(settings.parse(context.account.settings).url);
  for (let redirects = 0; redirects <= MOST_REDIRECTS; redirects++) {
    const reply = await context.request({ url: base, accept: REDIRECTS });
    if (!REDIRECTS.includes(reply.status)) return toSession(readJson(reply, sessionSchema), base);
    base = new URL(reply.headers.location ?? '', base);
  }
  throw new PosthornError('bad-response', 'The JMAP session URL keeps redirecting', {
    hint: "Check the account's url.",
  });
}

function toSession(found: z.output<typeof sessionSchema>, base: URL): Session {
  const accountId = found.primaryAccounts[MAIL];
  return {
    accountId,
    url(name, variables) {
      const values: Readonly<Record<string, string>> = { accountId, ...variables };
      const filled = found[name].replace(/\{(\w+)\}/g, (_, key: string) => encodeURIComponent(values[key] ?? ''));
      return new URL(filled, base);
    },
  };
}
