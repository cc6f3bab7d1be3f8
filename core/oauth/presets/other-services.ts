import type { OAuthUri } from './preset.js';

// For services that want the port registered. ICS apps are registered in this form.
const fixedRedirect = (path: string): string => `http://localhost:8080/${path}/`;

export const sipgate: OAuthUri = {
  name: 'Sipgate',
  consoleUrl: 'https://app.sipgate.com/',
  authorize: 'https://login.sipgate.com/auth/realms/third-party/protocol/openid-connect/auth',
  token: 'https://login.sipgate.com/auth/realms/third-party/protocol/openid-connect/token',
  redirectUri: fixedRedirect('sipgate'),
  scopes: ['sessions:sms:write', 'account:read', 'balance:read'],
  apiOrigins: ['https://api.sipgate.com'],
};

export const certCenter: OAuthUri = {
  name: 'CertCenter',
  consoleUrl: 'https://my.certcenter.com/my/dashboard',
  authorize: 'https://www.certcenter.com/oauth2/auth',
  token: 'https://api.certcenter.com/oauth2/token',
  redirectUri: fixedRedirect('certcenter'),
  scopes: ['write'],
  apiOrigins: ['https://api.certcenter.com'],
};

const yahooLike = (name: string, origin: string, path: string): OAuthUri => ({
  name,
  authorize: `${origin}/oauth2/request_auth`,
  token: `${origin}/oauth2/get_token`,
  redirectUri: fixedRedirect(path),
  scopes: ['mail-w'],
  apiOrigins: [origin],
  clientAuth: 'basic',
});

export const yahoo: OAuthUri = {
  ...yahooLike('Yahoo', 'https://api.login.yahoo.com', 'yahoo'),
  consoleUrl: 'https://developer.yahoo.com/apps/',
};

export const aol = yahooLike('AOL', 'https://api.login.aol.com', 'aol');

export const zoho: OAuthUri = {
  name: 'Zoho',
  consoleUrl: 'https://api-console.zoho.com/',
  authorize: 'https://accounts.zoho.com/oauth/v2/auth',
  token: 'https://accounts.zoho.com/oauth/v2/token',
  revoke: 'https://accounts.zoho.com/oauth/v2/token/revoke',
  redirectUri: fixedRedirect('zoho'),
  scopes: ['ZohoMail.accounts.READ', 'ZohoMail.messages.ALL'],
  scopeSeparator: ',',
  apiOrigins: ['https://mail.zoho.com', 'https://www.zohoapis.com'],
  authorizeParams: { access_type: 'offline', prompt: 'consent' },
};

export const fastmail: OAuthUri = {
  name: 'Fastmail',
  consoleUrl: 'https://www.fastmail.com/dev/',
  authorize: 'https://api.fastmail.com/oauth/authorize',
  token: 'https://api.fastmail.com/oauth/refresh',
  revoke: 'https://api.fastmail.com/oauth/revoke',
  scopes: ['imap', 'smtp'].map((protocol) => `https://www.fastmail.com/dev/protocol-${protocol}`),
  apiOrigins: ['https://api.fastmail.com'],
};

export const github: OAuthUri = {
  name: 'GitHub',
  consoleUrl: 'https://github.com/settings/developers',
  authorize: 'https://github.com/login/oauth/authorize',
  token: 'https://github.com/login/oauth/access_token',
  device: 'https://github.com/login/device/code',
  scopes: ['read:user'],
  apiOrigins: ['https://api.github.com', 'https://uploads.github.com'],
};

export const linkedin: OAuthUri = {
  name: 'LinkedIn',
  consoleUrl: 'https://www.linkedin.com/developers/apps',
  authorize: 'https://www.linkedin.com/oauth/v2/authorization',
  token: 'https://www.linkedin.com/oauth/v2/accessToken',
  redirectUri: fixedRedirect('linkedin'),
  scopes: ['openid', 'profile', 'email'],
  apiOrigins: ['https://api.linkedin.com'],
  // Its endpoint for web apps refuses a code verifier.
  pkce: false,
};

export const discord: OAuthUri = {
  name: 'Discord',
  consoleUrl: 'https://discord.com/developers/applications',
  authorize: 'https://discord.com/oauth2/authorize',
  token: 'https://discord.com/api/oauth2/token',
  revoke: 'https://discord.com/api/oauth2/token/revoke',
  redirectUri: fixedRedirect('discord'),
  scopes: ['identify'],
  apiOrigins: ['https://discord.com'],
};

export const reddit: OAuthUri = {
  name: 'Reddit',
  consoleUrl: 'https://www.reddit.com/prefs/apps',
  authorize: 'https://www.reddit.com/api/v1/authorize',
  token: 'https://www.reddit.com/api/v1/access_token',
  revoke: 'https://www.reddit.com/api/v1/revoke_token',
  redirectUri: fixedRedirect('reddit'),
  scopes: ['identity'],
  apiOrigins: ['https://oauth.reddit.com'],
  clientAuth: 'basic',
  pkce: false,
  authorizeParams: { duration: 'permanent' },
};
