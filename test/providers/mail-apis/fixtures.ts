import { createHash } from 'node:crypto';
import { type Clock, createPosthorn, memoryStore, type Pacing } from 'posthorn';
import { google } from 'posthorn/google';
import { microsoft } from 'posthorn/microsoft';
import { type Sandbox, type SandboxOptions, sandbox } from 'posthorn/sandbox';
import { onTestFinished } from 'vitest';

export const HELLO = { to: 'ada@example.com', subject: 'Hi', text: 'Hello' };
export const MB = 1024 * 1024;
export const gmailScope = (name) => `https://www.googleapis.com/auth/gmail.${name}`;

/** The other setting of everything that the vendors do not confirm. */
export const OTHER_QUIRKS = {
  google: {
    ...{ keepMessageId: true, rewriteFrom: false, draftsLoseCustomHeaders: true, forgetFinishedUploads: true },
    ...{ bareRange: true, padBase64: false, attachmentIdsVary: false, decodeHeaders: false, emptyIs204: false },
    ...{ bareIssuer: true, issuerInRedirect: false, newRefreshTokens: true },
    sentDraftsLinger: true,
    threadedDraftsRefuseUpdates: true,
    offsetPageTokens: true,
    callsPerBatch: 10,
    historyFilterKeepsRemovals: true,
    historyOmitsLabels: true,
    metadataScopeNarrows: false,
  },
  microsoft: {
    ...{ requestLimitBytes: 4_000_000, chunkUnitBytes: 327_680, sharedUploads: true },
    ...{ keepMessageId: false, rewriteFrom: false, sentLosesCustomHeaders: true, sentHidesStandardHeaders: false },
    ...{ sentDraftsLinger: true, deleteSkipsTrash: false, emptyFirstPage: true, deltaReplays: true },
  },
  mailserver: { replacesMessageId: true, mechanisms: ['XOAUTH2'] as const },
};

export interface RigOptions extends Pick<SandboxOptions, 'quirks' | 'limits'> {
  /** What the tokens are granted. By default, everything. */
  scopes?: string[];
  /** `false` keeps the scopes from Posthorn, so that it learns of them only from refusals. */
  told?: boolean;
  pacing?: Pacing | false;
  clock?: Clock;
  /** Is given what closes everything. By default that happens when the test ends. */
  atEnd?: (close: () => Promise<void>) => unknown;
}

/** A sandbox and an instance with both providers, closed with the test. */
export async function open(options: RigOptions = {}) {
  const { pacing, clock, quirks, limits, atEnd = onTestFinished } = options;
  const box = await sandbox({ quirks, limits });
  const horn = createPosthorn({
    plugins: [google({ ...box.google.options, pacing }), microsoft({ ...box.microsoft.options, pacing })],
    store: memoryStore(),
    openBrowser: box.openBrowser,
    retry: { baseDelayMs: 1 },
    clock,
  });
  atEnd(async () => {
    await horn.close();
    await box.close();
  });
  return { box, horn };
}

async function withAccount(provider: 'google' | 'microsoft', scopes: string[], options: RigOptions) {
  const { box, horn } = await open(options);
  const vendor = box[provider];
  const { address } = vendor;
  const tokens = { ...vendor.issueTokens({ scopes }), scopes: options.told === false ? undefined : scopes };
  await horn.accounts.add('work', { provider, address, tokens });
  return { box, horn, vendor, address, mail: horn.mail('work') };
}

/** An account named `work` on the Gmail API. Scopes go by their last word. */
export const onGmail = (options: RigOptions = {}) =>
  withAccount('google', options.scopes?.map(gmailScope) ?? ['https://mail.google.com/'], { pacing: false, ...options });

/** An account named `work` on Graph. */
export const onGraph = (options: RigOptions = {}) =>
  withAccount('microsoft', options.scopes ?? ['User.Read', 'Mail.Send', 'Mail.ReadWrite'], options);

export const VENDORS = [
  { vendor: 'Gmail', start: onGmail },
  { vendor: 'Graph', start: onGraph },
];

/** The requests that went over the wire, without the calls inside batches. */
export const wire = (box: Sandbox) => box.requests.filter(({ batched }) => !batched);

/** The requests other than Gmail's lookup of the sender's name, which comes before an account's first message. */
export const besidesSendAs = (box: Sandbox) => box.requests.filter(({ url }) => !url.endsWith('/settings/sendAs'));

export const labelled = (box: Sandbox, label) => box.requests.filter(({ labels }) => labels.includes(label));

export const eml = (subject, headers: string[] = [], body = 'Hello') =>
  ['From: ada@example.com', 'To: user@example.com', `Subject: ${subject}`, ...headers, '', body, ''].join('\r\n');

/** Bytes in which a misplaced chunk shows. */
export const noise = (size) => createHash('shake256', { outputLength: size }).update(String(size)).digest();

/** Time that passes only by `sleep`, and at once. */
export function fastClock() {
  const start = Date.now();
  const clock = {
    sleptMs: 0,
    now: () => start + clock.sleptMs,
    async sleep(ms) {
      clock.sleptMs += ms;
    },
  };
  return clock;
}
