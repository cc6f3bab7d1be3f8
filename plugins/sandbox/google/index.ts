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
import { endpointSchema, PubSub } from './pubsub.js';
import { type GoogleQuirks, googleQuirksSchema } from './quirks.js';
import { allScopes, isKnownScope, longNames } from './scopes.js';
import type { ServiceAccountKey } from './service-accounts.js';
import { Uploads } from './uploads.js';
import { project, publisherBinding, Watches } from './watches.js';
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

const subscriptionSchema = z.strictObject({ url: endpointSchema.optional() });

/** What `google()` takes as `push`. */
type PushOptions = {
  /** The topic that Gmail may publish to. */
  topic: string;
} & (
  | {
      /** The pull subscription's name. */
      subscription: string;
      /** A service account that may pull from it. */
      serviceAccount: {
        /** The address of the service account. */
        email: string;
        /** Its private key, in PEM. */
        privateKey: string;
      };
    }
  | {
      /** The audience of the push subscription's tokens. */
      audience: string;
      /** The service account that its tokens name. */
      serviceAccountEmail: string;
    }
);

/** The mock for Google's OAuth server, the Gmail API and Pub/Sub. */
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
  /** Creates a Pub/Sub subscription for Gmail's notifications, and returns the `push` option of `google()`. */
  addSubscription(subscription?: {
    /** A loopback address to post the notifications to. Without it they are pulled. */
    url?: string;
  }): Promise<PushOptions>;
  /** The mailboxes that are being watched. */
  subscriptions(): {
    /** The address of the mailbox. */
    address: string;
    /** When its watch ends. */
    expiresAt: Date;
  }[];
  /** Ends every mailbox's watch, and tells nobody. */
  expireSubscriptions(): void;
  /** Makes every history id so far too old. */
  expireCursors(): void;
  /** Ends every resumable upload session, finished or not. */
  expireUploads(): void;
}

export async function startGoogle(harness: Harness, given: Partial<GoogleQuirks> = {}): Promise<GoogleSandbox> {
  const address = 'user@gmail.test';
  const quirks = checked(googleQuirksSchema, given, 'Google quirk');
  const oauth = new GoogleOAuth(harness, quirks, address);
  const pubsub = new PubSub(oauth.authority, quirks);
  harness.on('close', () => pubsub.close());
  const watches = new Watches(harness, quirks, pubsub);
  const mailboxes = new Mailboxes(
    harness.postOffice,
    address,
    (owner) => new Mailbox(owner, (box, labelIds) => watches.changed(box, labelIds)),
  );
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
      ...[...methods, ...watches.methods()].map((method) => routeOf(gmail, method)),
      ...pubsub.routes(),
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
  let subscriptionCount = 0;
  let subscriber: Promise<ServiceAccountKey> | undefined;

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
    async addSubscription(given = {}) {
      const { url } = checked(subscriptionSchema, given, 'subscription');
      const topic = `${project}/topics/gmail`;
      if (!pubsub.topics.has(topic)) pubsub.topics.set(topic, { bindings: [publisherBinding] });
      const subscription = `${project}/subscriptions/gmail-${++subscriptionCount}`;
      const serviceAccountEmail = 'push@sandbox.iam.gserviceaccount.test';
      const pushConfig = url && { pushEndpoint: url, oidcToken: { serviceAccountEmail } };
      pubsub.subscribe(subscription, { topic, pushConfig, expirationPolicy: {} }, served.url);
      if (url) return { topic, audience: url, serviceAccountEmail };
      subscriber ??= oauth.serviceAccounts.create(endpoints.token, []);
      const { client_email: email, private_key: privateKey } = await subscriber;
      return { topic, subscription, serviceAccount: { email, privateKey } };
    },
    subscriptions: () => watches.list(),
    expireSubscriptions: () => watches.expire(),
    expireCursors() {
      for (const box of mailboxes.all()) box.expireHistory();
    },
    expireUploads: () => uploads.expire(),
  };
}
