import type { OAuthUri } from '../presets/preset.js';

export type ScopeList = readonly string[] | undefined;

const IDENTITY = ['openid', 'profile', 'email', 'offline_access'];

/** `https://outlook.office.com/SMTP.Send` names its resource. Graph's scopes may leave it out. */
function resourceOf(scope: string): string {
  const prefix = scope.slice(0, scope.lastIndexOf('/') + 1).toLowerCase();
  return /^https:\/\/[a-z-]*graph\.(microsoft|chinacloudapi)\./.test(prefix) ? '' : prefix;
}

function ofFirstResource(scopes: readonly string[]): string[] {
  const first = resourceOf(scopes.find((scope) => !IDENTITY.includes(scope)) ?? '');
  return scopes.filter((scope) => IDENTITY.includes(scope) || resourceOf(scope) === first);
}

/** A user may consent to several resources at once, but the code must then be redeemed for one of them. */
export function scopesForCodeExchange(preset: OAuthUri, asked: ScopeList): ScopeList {
  if (!preset.tokenPerResource || !asked) return undefined;
  const first = ofFirstResource(asked);
  return first.length < asked.length ? first : undefined;
}

/** A refresh token that came with another resource's access token would otherwise get one for that resource again. */
export function scopesToRefresh(preset: OAuthUri, granted: ScopeList): ScopeList {
  if (!preset.tokenPerResource || !granted?.length) return undefined;
  return withoutDefault([...new Set([...ofFirstResource(granted), 'offline_access'])]);
}

/** Entra lists `.default` beside the single scopes that it stood for, and refuses to be asked for both (AADSTS70011). */
export function withoutDefault(scopes: ScopeList): ScopeList {
  const single = scopes?.filter((scope) => !/(^|\/)\.default$/i.test(scope));
  return single?.some((scope) => !IDENTITY.includes(scope)) ? single : scopes;
}
