import { PosthornError } from '../../errors/posthorn-error.js';
import { secureUrl } from '../../http/url.js';
import { discover } from '../discovery.js';
import { builtInPresets } from './built-in.js';
import { microsoftPreset } from './microsoft.js';
import { type OAuthUri as Preset, withEndpoints } from './preset.js';

function mastodon(server: string): Preset {
  const { origin, host } = secureUrl(server.includes('://') ? server : `https://${server}`, 'The Mastodon server');
  return {
    name: host,
    consoleUrl: `${origin}/settings/applications`,
    authorize: `${origin}/oauth/authorize`,
    token: `${origin}/oauth/token`,
    revoke: `${origin}/oauth/revoke`,
    redirectUri: 'http://localhost:8080/mastodon/',
    scopes: ['read', 'write'],
    apiOrigins: [origin],
  };
}

/** Where an OAuth service is and how it differs from the standard, as plain JSON. */
export type OAuthUri = Preset;

/** The built-in presets, and ways to make others. */
export const OAuthUri = Object.freeze({
  ...builtInPresets,
  /** Microsoft for another authority or a national cloud. */
  microsoftAt: microsoftPreset,
  /** A Mastodon server, by its host name. */
  mastodon,
  /** A preset at other addresses. A new `token` drops the vendor's `issuer`, `jwks` and `revoke`. */
  withEndpoints,
  /** Reads an OpenID provider's configuration, given its issuer or the document's URL. */
  discover,
});

const plain = (name: string): string => name.replace(/[-_ ]/g, '').toLowerCase();

/** Finds a preset in any letter case, so that `microsoft-smtp` works on a command line, or `mastodon:<server>`. */
export function findPreset(name: string): Preset {
  const server = /^mastodon:(.+)/i.exec(name)?.[1];
  if (server) return mastodon(server);
  const found = Object.entries(builtInPresets).find(([known]) => plain(known) === plain(name));
  if (found) return found[1];
  throw new PosthornError('invalid-config', `There is no OAuth preset named ${JSON.stringify(name)}`, {
    hint: `Use one of ${Object.keys(builtInPresets).join(', ')} or mastodon:<server>, or pass a preset of your own.`,
  });
}
