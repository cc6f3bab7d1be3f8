import { z } from 'zod';
import { startGoogle } from './google/index.js';
import { Browser, checked, Harness, json } from './harness/index.js';
import { startMailserver } from './mailserver/index.js';
import { startMicrosoft } from './microsoft/index.js';
import { pageRoutes } from './page/index.js';
import { startTwitter } from './twitter/index.js';
import type { Sandbox, SandboxOptions } from './types.js';

// Each vendor checks its own quirks.
const quirksSchema = z.looseObject({}).optional();
const optionsSchema = z.strictObject({
  port: z.int().min(0).max(65_535).optional(),
  seed: z.number().optional(),
  limits: z.boolean().optional(),
  tls: z.boolean().optional(),
  quirks: z
    .strictObject({ google: quirksSchema, microsoft: quirksSchema, twitter: quirksSchema, mailserver: quirksSchema })
    .optional(),
});

async function start(harness: Harness, { port, tls, quirks }: SandboxOptions): Promise<Sandbox> {
  const ca = tls ? (await harness.certificate()).cert : undefined;
  const google = await startGoogle(harness, quirks?.google);
  const microsoft = await startMicrosoft(harness, quirks?.microsoft);
  const twitter = await startTwitter(harness, quirks?.twitter);
  const mailserver = await startMailserver(harness, quirks?.mailserver);
  const { address, password, smtp, imap, pop3 } = mailserver;
  const config = {
    google: google.options,
    microsoft: microsoft.options,
    twitter: twitter.options,
    mailserver: { address, password, smtp, imap, pop3 },
    // The apps that can act as themselves; X's also signs in by OAuth 1.0a.
    apps: {
      microsoft: { ...microsoft.appOptions, authority: microsoft.tenantId, address: microsoft.address },
      twitter: { clientId: twitter.keys.consumerKey, clientSecret: twitter.keys.consumerSecret },
    },
    ca,
  };
  const { url } = await harness.serve(
    {
      name: 'control',
      routes: [
        ...pageRoutes({ harness, twitter }),
        { method: 'GET', path: '/config', handle: () => json(200, config) },
      ],
      error: (status, message) => json(status, { error: message }),
    },
    port,
  );
  const browser = new Browser(harness.origins, ca);
  return {
    url,
    ca,
    google,
    microsoft,
    twitter,
    mailserver,
    mail: harness.postOffice.delivered,
    posts: twitter.posts,
    requests: harness.requests,
    openBrowser: (target, choice) => browser.open(target, choice),
    consent: (target, choice) => browser.consent(target, choice),
    fail: (fault) => harness.faults.add(fault),
    clearFaults: () => harness.faults.clear(),
    expireTokens: () => harness.expireTokens(),
    revokeTokens: () => harness.revokeTokens(),
    setIndexLag(ms) {
      harness.indexLagMs = checked(z.number().min(0).or(z.literal(Number.POSITIVE_INFINITY)), ms, 'index lag');
    },
    close: () => harness.close(),
    [Symbol.asyncDispose]: () => harness.close(),
  };
}

/** Starts strict mocks for Google, Microsoft, X and a mail server on loopback. Nothing leaves the machine. */
export async function sandbox(options: SandboxOptions = {}): Promise<Sandbox> {
  const harness = new Harness(checked(optionsSchema, options, 'option'));
  try {
    return await start(harness, options);
  } catch (error) {
    await harness.close();
    throw error;
  }
}
