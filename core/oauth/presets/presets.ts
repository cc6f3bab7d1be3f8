import { PosthornError } from '../../errors/posthorn-error.js';
import { secureUrl } from '../../http/url.js';
import { discover } from '../discovery.js';
import { google } from './google.js';
import { microsoft, microsoftPreset, microsoftSmtp } from './microsoft.js';
import {
  aol,
  certCenter,
  discord,
  fastmail,
  github,
  linkedin,
  reddit,
  sipgate,
  yahoo,
  zoho,
} from './other-services.js';
import { type OAuthUri as Preset, withEndpoints } from './preset.js';
import { twitter, twitterOAuth1 } from './twitter.js';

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
  /** Google, with the full Gmail scope by default. */
  google,
  /** Microsoft Graph, for work, school and personal accounts. */
  microsoft,
  /** Microsoft, with the scopes for SMTP and POP3. */
  microsoftSmtp,
  /** X, with OAuth 2. */
  twitter,
  /** X, with OAuth 1.0a. */
  twitterOAuth1,
  /** Sipgate's API, with the scope for sending SMS. */
  sipgate,
  /** CertCenter's API. */
  certCenter,
  /** Yahoo Mail. */
  yahoo,
  /** AOL Mail. */
  aol,
  /** Zoho Mail in the `.com` region. For another region, use `withEndpoints`. */
  zoho,
  /** Fastmail, with the scopes for IMAP and SMTP. */
  fastmail,
  /** GitHub's API. */
  github,
  /** LinkedIn's API. */
  linkedin,
  /** Discord's API. */
  discord,
  /** Reddit's API, for apps that have a secret. */
  reddit,
  /** Microsoft for another authority or a national cloud. */
  microsoftAt: microsoftPreset,
  /** A Mastodon server, by its host name. */
  mastodon,
  /** A preset at other addresses. A new `token` drops the vendor's `issuer`, `jwks` and `revoke`. */
  withEndpoints,
  /** Reads an OpenID provider's configuration, given its issuer or the document's URL. */
  discover,
});

const byName = new Map(
  Object.entries(OAuthUri).flatMap(([name, value]) => (typeof value === 'object' ? [[name, value]] : [])),
);

const plain = (name: string): string => name.replace(/[-_ ]/g, '').toLowerCase();

/** Finds a preset in any letter case, so that `microsoft-smtp` works on a command line, or `mastodon:<server>`. */
export function findPreset(name: string): Preset {
  const server = /^mastodon:(.+)/i.exec(name)?.[1];
  if (server) return mastodon(server);
  const found = [...byName].find(([known]) => plain(known) === plain(name));
  if (found) return found[1];
  throw new PosthornError('invalid-config', `There is no OAuth preset named ${JSON.stringify(name)}`, {
    hint: `Use one of ${[...byName.keys()].join(', ')} or mastodon:<server>, or pass a preset of your own.`,
  });
}
