import { z } from 'zod';
import {
  type ClientOptions,
  checked,
  type Harness,
  type IssuedTokens,
  type IssueOptions,
  Mailboxes,
  type ReceiveOptions,
  type Served,
} from '../harness/index.js';
import { type Gmail, jsonOf, routeOf } from './api.js';
import { runBatch } from './batch.js';
import { apiError, faultResponse } from './errors.js';
import { Mailbox } from './mailbox.js';
import { methods } from './methods.js';
import { endpointsAt, GoogleOAuth } from './oauth.js';
import { type GoogleQuirks, googleQuirksSchema } from './quirks.js';
import { allScopes, isKnownScope, longNames } from './scopes.js';
import type { ServiceAccountKey } from './service-accounts.js';
import { Uploads } from './uploads.js';
import { writers } from './writing.js';

export type { GoogleQuirks };

const scopesSchema = z.array(z.string().refine(isKnownScope, 'No such scope; give the whole URL'));

const senderSchema = z.strictObject({
  address: z.email().toLowerCase(),
  name: z.string().default(''),
  verified: z.boolean().default(true),
  mailbox: z.string().optional(),
});

type GoogleOptions = Required<ClientOptions<keyof ReturnType<typeof endpointsAt>>>;

/** The mock for Google's OAuth server and the Gmail API. */
export interface GoogleSandbox {
  /** A desktop client, for `google(options)`. */
  readonly options: GoogleOptions;
  /** The default user. Every address at gmail.test has a mailbox. */
  readonly address: string;
  /** May be changed at any time. */
  readonly quirks: GoogleQuirks;
  /** Tokens of the desktop client, with no sign-in. */
  issueTokens(options?: IssueOptions): IssuedTokens;
  /** Puts a message into a mailbox. */
  receive(
    raw: string | Uint8Array,
    options?: ReceiveOptions,
  ): Promise<{
    /** The Gmail id of the new message. */
    id: string;
  }>;
  /** Registers a web client, whose redirect URIs must match exactly. */
  addClient(client: {
    /** The addresses that a sign-in may redirect to. */
    redirectUris: readonly string[];
  }): GoogleOptions;
  /** Creates a service account that may act as any user with `delegatedScopes` (default: all), and returns its key file. */
  addServiceAccount(account?: {
    /** The scopes that the domain has delegated. Default: all. */
    delegatedScopes?: readonly string[];
  }): Promise<ServiceAccountKey>;
  /** Sets the display name of a mailbox's own address, or adds an alias to send as. The mailbox defaults to `address`. */
  addSender(sender: {
    /** The address to send as. */
    address: string;
    /** The display name of the address. */
    name?: string;
    /** Whether the alias may be used yet. Default: true. */
    verified?: boolean;
    /** The mailbox that gets the sender. Default: the default user's. */
    mailbox?: string;
  }): void;
  /** Makes every history id so far too old. */
  expireCursors(): void;
  /** Ends every resumable upload session, finished or not. */
  expireUploads(): void;
}

export async function startGoogle(harness: Harness, given: Partial<GoogleQuirks> = {}): Promise<GoogleSandbox> {
  const address = 'user@gmail.test';
  const quirks = checked(googleQuirksSchema, given, 'Google quirk');
  const oauth = new GoogleOAuth(harness, quirks, address);
  const mailboxes = new Mailboxes(harness.postOffice, address, (owner) => new Mailbox(owner));
  const gmail: Gmail = { harness, quirks, mailboxes, authority: oauth.authority };
  const uploads = new Uploads(gmail);

  const served: Served = await harness.serve({
    name: 'google',
    error: (status, message) =>
      apiError(status === 404 ? 'notFound' : status < 500 ? 'badRequest' : 'backendError', status, message),
    faultResponse,
    routes: [
      ...oauth.routes(),
      ...writers.map((writer) =>
        routeOf(gmail, { ...writer, run: (call) => writer.write(call, jsonOf(call.request), undefined) }),
      ),
      ...methods.map((method) => routeOf(gmail, method)),
      ...uploads.routes(),
      {
        method: 'POST',
        path: '/batch/gmail/v1',
        labels: ['batch'],
        handle: (request) => runBatch(request, served.dispatch, quirks.callsPerBatch),
      },
    ],
  });

  const endpoints = endpointsAt(served.url);
  function register(name: string, redirectUris?: readonly string[]): GoogleOptions {
    const client = { id: `${name}.apps.googleusercontent.test`, secret: `${name}-secret`, redirectUris };
    oauth.clients.set(client.id, client);
    return { clientId: client.id, clientSecret: client.secret, endpoints };
  }
  const options = register('sandbox-desktop');

  return {
    options,
    address,
    quirks,
    issueTokens({ address: owner, scopes = allScopes, expiresInMs } = {}) {
      const grant = {
        clientId: options.clientId,
        subject: mailboxes.open(owner).address,
        scopes: checked(scopesSchema, longNames(scopes), 'scope'),
      };
      return oauth.authority.issueTokens(grant, expiresInMs);
    },
    receive: (raw, where) => mailboxes.receive(raw, where),
    addClient: ({ redirectUris }) => register(`sandbox-web-${oauth.clients.size}`, redirectUris),
    addServiceAccount: ({ delegatedScopes = allScopes } = {}) =>
      oauth.serviceAccounts.create(endpoints.token, delegatedScopes),
    addSender(sender) {
      const { address: alias, mailbox, ...settings } = checked(senderSchema, sender, 'sender');
      mailboxes.open(mailbox).senders.set(alias, settings);
    },
    expireCursors() {
      for (const box of mailboxes.all()) box.expireHistory();
    },
    expireUploads: () => uploads.expire(),
  };
}
