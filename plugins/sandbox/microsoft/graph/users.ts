import { z } from 'zod';
import { guidOf, json, type MockResponse } from '../../harness/index.js';
import { defaultAddress } from '../identity/tenants.js';
import { bodyOf, type Call, type Graph, type Method, method } from './api.js';
import { selected } from './collections.js';
import { fail } from './errors.js';

export function aliasesOf({ quirks }: Graph, address: string): readonly string[] {
  return address === defaultAddress ? quirks.aliases : [];
}

/** The user is in the directory, so no Mail scope reaches it. */
function requireDirectoryScope({ access, box: { address } }: Call): void {
  const enough = ['User.Read.All', 'User.ReadBasic.All', ...(access.grant.subject === address ? ['User.Read'] : [])];
  if (!enough.some((scope) => access.scopes.includes(scope))) fail('Authorization_RequestDenied');
}

function profile(call: Call): MockResponse {
  requireDirectoryScope(call);
  const { graph, box, query } = call;
  const { address } = box;
  const { guestUsers } = graph.quirks;
  const fields = {
    id: () => guidOf(address),
    displayName: () => address.slice(0, address.indexOf('@')),
    mail: () => (guestUsers ? null : address),
    userPrincipalName: () => (guestUsers ? `${address.replace('@', '_')}#EXT#@host.onmicrosoft.test` : address),
    proxyAddresses: () => [`SMTP:${address}`, ...aliasesOf(graph, address).map((alias) => `smtp:${alias}`)],
  };
  return json(200, selected(fields, query.get('$select'), ['proxyAddresses']));
}

const translationSchema = z.strictObject({
  inputIds: z.array(z.string()).max(1000),
  sourceIdType: z.literal('restId'),
  targetIdType: z.literal('restImmutableEntryId'),
});

function translateIds(call: Call): MockResponse {
  requireDirectoryScope(call);
  const value = bodyOf(call.request, translationSchema).inputIds.map((sourceId) => {
    const targetId = call.box.find(sourceId)?.immutableId;
    if (targetId === sourceId) fail('InvalidArgument', 'The id is not of the type restId.');
    return targetId ? { sourceId, targetId } : { sourceId, errorDetails: { code: 'ErrorItemNotFound' } };
  });
  return json(200, { value });
}

export const userMethods: readonly Method[] = [
  method('GET', 'profile', [], profile),
  method('POST /translateExchangeIds', 'list', [], translateIds),
];
