import { X509Certificate } from 'node:crypto';
import { z } from 'zod';
import { checked, createCertificate, guidOf, type Harness, Mailboxes, type Served } from '../harness/index.js';
import { Mailbox } from './exchange/mailbox.js';
import { concurrencyLimit, type Graph, routeOf } from './graph/api.js';
import { attachmentMethods } from './graph/attachments.js';
import { runBatch } from './graph/batch.js';
import { deltaMethod } from './graph/delta.js';
import { graphFault, plainError } from './graph/errors.js';
import { folderMethods } from './graph/folders.js';
import { messageMethods } from './graph/messages.js';
import { replyMethods } from './graph/replies.js';
import { sendingMethods } from './graph/sending.js';
import { Subscriptions } from './graph/subscriptions.js';
import { Uploads } from './graph/uploads.js';
import { userMethods } from './graph/users.js';
import { identityFault } from './identity/aadsts.js';
import { IdentityPlatform } from './identity/platform.js';
import { appRoles, resourcesOf, scopesFor, spelled, userScopes } from './identity/scopes.js';
import { defaultAddress, endpointsAt, sharedAddress, tenantId } from './identity/tenants.js';
import { type MicrosoftQuirks, microsoftQuirksSchema } from './quirks.js';
import type { MicrosoftOptions, MicrosoftSandbox, Registration } from './types.js';

export type { MicrosoftQuirks, MicrosoftSandbox };

const scopesSchema = z.array(z.string().transform(spelled).pipe(z.string('No such scope')));
const lifecycleSchema = z.enum(['reauthorizationRequired', 'subscriptionRemoved', 'missed']);
const registrationSchema = z.strictObject({
  certificate: z.string().includes('-----BEGIN CERTIFICATE-----').optional(),
  public: z.boolean().optional(),
  redirectUris: z.array(z.url()).optional(),
  roles: scopesSchema.default(appRoles),
  singleTenant: z.boolean().optional(),
  authority: z.string().default(tenantId),
});

export async function startMicrosoft(
  harness: Harness,
  given: Partial<MicrosoftQuirks> = {},
): Promise<MicrosoftSandbox> {
  const quirks = checked(microsoftQuirksSchema, given, 'Microsoft quirk');
  const identity = new IdentityPlatform(harness, quirks);
  const mailboxes = new Mailboxes(harness.postOffice, defaultAddress, (owner) => new Mailbox(owner));
  const graph: Graph = { harness, quirks, mailboxes, authority: identity.authority };
  const uploads = new Uploads(graph);
  const subscriptions = new Subscriptions(graph);
  const common = { name: 'microsoft', error: plainError } as const;

  // As at Microsoft, upload URLs are on another origin, which must not be sent the token.
  const outlook = await harness.serve({ ...common, routes: uploads.routes(), faultResponse: graphFault });
  const methods = [
    ...sendingMethods,
    deltaMethod,
    ...messageMethods,
    ...replyMethods,
    uploads.method(outlook.url),
    ...attachmentMethods,
    ...folderMethods,
    ...userMethods,
  ];
  const served: Served = await harness.serve({
    ...common,
    admit: concurrencyLimit(graph),
    faultResponse: (fault, { url }, labels) =>
      url.pathname.startsWith('/v1.0/') ? graphFault(fault) : identityFault(fault, labels),
    routes: [
      ...identity.routes(),
      ...subscriptions.routes(),
      ...methods.map((method) => routeOf(graph, method)),
      {
        method: 'POST',
        path: /^\/v1\.0\/(?:\$|%24)batch$/,
        labels: ['batch'],
        handle: (request) => runBatch(graph, request, served.dispatch),
      },
    ],
  });

  function addClient(registration: Registration = {}): MicrosoftOptions {
    const { certificate, authority, ...app } = checked(registrationSchema, registration, 'registration');
    const id = guidOf(`client ${identity.clients.size}`);
    const secret = app.public || certificate ? undefined : `sandbox~secret.${identity.clients.size}`;
    identity.clients.set(id, {
      ...app,
      id,
      secret,
      certificate: certificate ? new X509Certificate(certificate) : undefined,
    });
    return { clientId: id, ...(secret && { clientSecret: secret }), endpoints: endpointsAt(served.url, authority) };
  }
  const options = addClient({ public: true, authority: 'common' });

  return {
    options,
    appOptions: addClient(),
    tenantId,
    address: defaultAddress,
    sharedAddress,
    quirks,
    issueTokens({ address, scopes: asked = userScopes, expiresInMs } = {}) {
      const scopes = [...new Set([...checked(scopesSchema, asked, 'scope'), 'offline_access'])];
      const grant = { clientId: options.clientId, subject: mailboxes.open(address).address, scopes };
      return identity.authority.issueTokens(grant, expiresInMs, scopesFor(scopes, resourcesOf(scopes)[0]));
    },
    receive: (raw, where) => mailboxes.receive(raw, where),
    endpointsAt: (authority) => endpointsAt(served.url, authority),
    addClient,
    createCertificate: () => createCertificate('rsa'),
    expireCursors() {
      for (const box of mailboxes.all()) box.epoch++;
    },
    subscriptions: () =>
      subscriptions.live().map(({ id, resource, expiresAt }) => ({ id, resource, expiresAt: new Date(expiresAt) })),
    expireSubscriptions: () => subscriptions.expire(),
    sendLifecycleEvent: async (event) =>
      subscriptions.sendLifecycleEvent(checked(lifecycleSchema, event, 'lifecycle event')),
    expireUploads: () => uploads.expire(),
  };
}
