import { z } from 'zod';
import { parseOrThrow } from '../../errors/validation.js';
import {
  BAD_CODE,
  CONSENT,
  type ErrorMapper,
  type ErrorMapping,
  GRANT_ENDED,
  invalidClient,
  isVendor,
  loginRequired,
  policyBlocked,
  REDIRECT,
  SCOPE,
  UNKNOWN,
} from './error-mapping.js';
import type { OAuthUri } from './preset.js';

/** Which of Microsoft's sign-in services to use. */
export interface MicrosoftAuthority {
  /** `common`, `organizations`, `consumers`, or a tenant's id or domain. @defaultValue `common` */
  authority?: string | undefined;
  /** The national cloud that the tenant is in. @defaultValue `global` */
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

function presetAt(authority: string, cloud: keyof typeof CLOUDS): OAuthUri {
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

export const microsoft = presetAt('common', 'global');

export const microsoftSmtp: OAuthUri = {
  ...microsoft,
  scopes: [
    'openid',
    'offline_access',
    'email',
    'profile',
    ...['SMTP.Send', 'POP.AccessAsUser.All'].map((scope) => `https://outlook.office.com/${scope}`),
  ],
  apiOrigins: [],
};

/** The claims that name a user. Microsoft's `sub` differs from app to app, and its `oid` does not. */
export const microsoftClaims = { userId: 'oid', userName: 'upn' };

const MFA = loginRequired('The tenant now asks for multi-factor authentication.');
const TWO_RESOURCES: ErrorMapping = ['invalid-scope', 'Ask for one resource at a time: Graph, or SMTP, IMAP and POP3.'];

/** Microsoft's numbers say more than the OAuth error beside them. */
const AADSTS: Readonly<Record<number, ErrorMapping>> = {
  70000: GRANT_ENDED,
  70008: GRANT_ENDED,
  700082: loginRequired('The refresh token was not used for 90 days.'),
  700084: loginRequired(
    'A single-page app\'s refresh token lasts 24 hours: register the redirect as "Mobile and desktop".',
  ),
  70043: loginRequired("The tenant's sign-in frequency policy ended the session."),
  50173: loginRequired('The grant was revoked, as happens when the password changes.'),
  50076: MFA,
  50079: MFA,
  65001: CONSENT,
  54005: BAD_CODE,
  53003: policyBlocked('A Conditional Access policy blocks this. An administrator can see which in the sign-in log.'),
  530035: policyBlocked('Security defaults block this, as they do the device flow. Sign in with a browser.'),
  50057: policyBlocked('The user is disabled. An administrator can enable the account.'),
  50020: ['invalid-authority', "The user is not in this tenant. Use the user's own, or common, as the authority."],
  50105: policyBlocked('An administrator must assign the user to the app.'),
  7000215: invalidClient("The client secret is wrong. Copy the secret's Value, not its ID."),
  7000222: invalidClient('The client secret has expired. Make a new one under "Certificates & secrets".'),
  7000218: invalidClient('Give the client secret, or turn on "Allow public client flows" for the app.'),
  700025: invalidClient('The app is a public client: leave out the client secret.'),
  700027: invalidClient("Upload this certificate to the app, and check this machine's clock."),
  700016: invalidClient('The tenant has no such app. Check the client id and the authority.'),
  90002: ['invalid-authority', 'There is no such tenant. Check the authority and the cloud.'],
  50194: ['invalid-authority', "The app is for one tenant: set the authority to that tenant's id."],
  50011: REDIRECT,
  70011: SCOPE,
  700022: TWO_RESOURCES,
  28000: TWO_RESOURCES,
  501481: ['invalid-grant', 'The PKCE verifier belongs to another sign-in. Start the sign-in again.'],
};

export const microsoftErrors: ErrorMapper = (
  preset,
  { error, error_description = '', error_codes },
  _kind,
  standard,
) => {
  // Tenants may have sign-in hosts of their own, so the number's prefix identifies Microsoft too.
  const written = /\bAADSTS(\d{1,9})\b/.exec(error_description)?.[1];
  if (!written && !isVendor(preset, microsoft.name, /\.microsoftonline\.(com|us|cn)$/)) return undefined;
  const aadsts = z.array(z.number()).safeParse(error_codes).data?.[0] ?? Number(written);
  if (Number.isNaN(aadsts)) return undefined;
  // 70000 says only that a grant is invalid, so an error that says why comes first.
  const vague = aadsts === 70000 && error !== 'invalid_grant' && standard !== UNKNOWN;
  const [code, hint] = vague ? standard : (AADSTS[aadsts] ?? standard);
  return [code, hint, { aadsts }];
};
