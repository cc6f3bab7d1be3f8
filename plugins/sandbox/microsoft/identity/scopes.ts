export const identityScopes = ['openid', 'profile', 'email', 'offline_access'];

const mail = ['Mail.Send', 'Mail.ReadBasic', 'Mail.Read', 'Mail.ReadWrite'];
const settings = ['MailboxSettings.Read', 'MailboxSettings.ReadWrite'];
const exchange = (name: string): string => `https://outlook.office.com/${name}`;

/** For each protocol, the scope of a user and the role of an app. */
export const protocolScopes = {
  imap: { user: exchange('IMAP.AccessAsUser.All'), app: exchange('IMAP.AccessAsApp') },
  pop3: { user: exchange('POP.AccessAsUser.All'), app: exchange('POP.AccessAsApp') },
  smtp: { user: exchange('SMTP.Send'), app: exchange('SMTP.SendAsApp') },
};

/** Scopes are kept in one spelling: Graph's bare, Exchange's with their resource. */
export const userScopes = [
  'User.Read',
  'User.ReadBasic.All',
  ...mail.flatMap((name) => [name, `${name}.Shared`]),
  ...settings,
  ...Object.values(protocolScopes).map(({ user }) => user),
];
export const appRoles = ['User.Read.All', ...mail, ...settings, ...Object.values(protocolScopes).map(({ app }) => app)];

const graphPrefix =
  /^https:\/\/(?:graph\.microsoft\.(?:com|us)|dod-graph\.microsoft\.us|microsoftgraph\.chinacloudapi\.cn)\//i;
const exchangePrefix = /^https:\/\/(?:outlook\.office(?:365)?\.com|outlook\.office365\.us|partner\.outlook\.cn)\//i;
const known = new Map(
  [...identityScopes, ...userScopes, ...appRoles, '.default', exchange('.default')].map((name) => [
    name.toLowerCase(),
    name,
  ]),
);

/** The kept spelling of a scope, or undefined if there is no such scope. */
export function spelled(scope: string): string | undefined {
  return known.get(scope.replace(graphPrefix, '').replace(exchangePrefix, exchange('')).toLowerCase());
}

/** A scope as a token response gives it: with the resource written as the request wrote it. */
export function spelledLike(asked: readonly string[], scope: string): string {
  const pattern = resourceOf(scope) === 'exchange' ? exchangePrefix : graphPrefix;
  const prefix = asked.map((other) => pattern.exec(other)?.[0]).find(Boolean);
  return prefix && resourceOf(scope) ? prefix + scope.replace(pattern, '') : scope;
}

export type Resource = 'graph' | 'exchange';

export function resourceOf(scope: string): Resource | undefined {
  if (identityScopes.includes(scope)) return undefined;
  return exchangePrefix.test(scope) ? 'exchange' : 'graph';
}

export function resourcesOf(scopes: readonly string[]): Resource[] {
  return [...new Set(scopes.flatMap((scope) => resourceOf(scope) ?? []))];
}

/** What one token holds of a grant. The identity scopes belong to Graph. */
export function scopesFor(granted: readonly string[], resource: Resource = 'graph'): string[] {
  return granted.filter((scope) => scope !== 'offline_access' && (resourceOf(scope) ?? 'graph') === resource);
}
