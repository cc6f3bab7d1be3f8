import { z } from 'zod';
import { parseOrThrow } from '../../errors/validation.js';
import type { OAuthUri } from './preset.js';

/** Which of Microsoft's sign-in services to use. */
export interface MicrosoftAuthority {
  /** `common`, `organizations`, `consumers`, or a tenant's id or domain. @defaultValue `common` */
  authority?: string | undefined;
  /** @defaultValue `global` */
  cloud?: 'global' | 'usgov' | 'usgov-dod' | 'china' | undefined;
}

const US = { login: 'login.microsoftonline.us', portal: 'entra.microsoft.us' };
const CLOUDS = {
  global: { login: 'login.microsoftonline.com', graph: 'graph.microsoft.com', portal: 'entra.microsoft.com' },
  usgov: { ...US, graph: 'graph.microsoft.us' },
  'usgov-dod': { ...US, graph: 'dod-graph.microsoft.us' },
  china: {
    login: 'login.partner.microsoftonline.cn',
    graph: 'microsoftgraph.chinacloudapi.cn',
    portal: 'portal.azure.cn',
  },
};

export const GUID = /^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/i;

export const AUTHORITY = /^[a-z\d][a-z\d.-]*$/i;

export function microsoftPreset(options: MicrosoftAuthority = {}): OAuthUri {
  const schema = z.strictObject({
    authority: z
      .string()
      .regex(AUTHORITY, "must be common, organizations, consumers, or a tenant's id or domain")
      .default('common'),
    cloud: z.enum(['global', 'usgov', 'usgov-dod', 'china']).default('global'),
  });
  const { authority, cloud } = parseOrThrow(schema, options, 'invalid-config', 'The Microsoft authority');
  return presetAt(authority, cloud);
}

export function presetAt(authority: string, cloud: keyof typeof CLOUDS): OAuthUri {
  const { login, graph, portal } = CLOUDS[cloud];
  const base = `https://${login}/${authority}`;
  return {
    name: 'Microsoft',
    consoleUrl: `https://${portal}/`,
    authorize: `${base}/oauth2/v2.0/authorize`,
    token: `${base}/oauth2/v2.0/token`,
    device: `${base}/oauth2/v2.0/devicecode`,
    // The issuer always names the user's tenant by its id, whatever the authority was called.
    issuer: `https://${login}/${GUID.test(authority) ? authority.toLowerCase() : '{tenantid}'}/v2.0`,
    jwks: `${base}/discovery/v2.0/keys`,
    // The console takes `localhost` with any port, but 127.0.0.1 only through the manifest.
    redirectUri: 'http://localhost/',
    scopes: ['openid', 'offline_access', 'email', 'profile', 'Mail.Read', 'Mail.Send', 'MailboxSettings.Read'],
    tokenPerResource: true,
    loginHints: true,
    reusableRefreshTokens: true,
    apiOrigins: [`https://${graph}`],
    assertionAlgorithm: 'PS256',
  };
}
