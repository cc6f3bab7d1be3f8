export const fullScope = 'https://mail.google.com/';
const prefix = 'https://www.googleapis.com/auth/';
export const gmailScope = (name: string): string => `${prefix}gmail.${name}`;

const gmailNames = [
  'send',
  'compose',
  'modify',
  'readonly',
  'metadata',
  'labels',
  'insert',
  'imap_admin',
  'settings.basic',
];
export const identityScopes = ['openid', `${prefix}userinfo.email`, `${prefix}userinfo.profile`];
export const allScopes = [
  ...identityScopes,
  fullScope,
  ...['send', 'compose', 'modify', 'readonly', 'labels'].map(gmailScope),
];

/** Google answers with the long names of `email` and `profile`. */
export function longNames(scopes: readonly string[]): string[] {
  return [
    ...new Set(
      scopes.map((scope) => (scope === 'email' || scope === 'profile' ? `${prefix}userinfo.${scope}` : scope)),
    ),
  ];
}

function isGmailScope(scope: string): boolean {
  return scope === fullScope || scope.startsWith(gmailScope(''));
}

export const deviceScopes = [
  ...identityScopes,
  ...['drive.appdata', 'drive.file', 'youtube', 'youtube.readonly'].map((name) => prefix + name),
];

export function isKnownScope(scope: string): boolean {
  if (isGmailScope(scope)) return scope === fullScope || gmailNames.map(gmailScope).includes(scope);
  return scope === 'openid' || scope.startsWith(prefix);
}
