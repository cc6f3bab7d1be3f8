import { Agent } from 'node:http';
import type { Sandbox } from 'posthorn/sandbox';
import { TwitterApi } from 'twitter-api-v2';

export const png = Buffer.from(
  'iVBORw0KGgoAAAANSUhEUgAAAAEAAAABCAYAAAAfFcSJAAAADUlEQVR42mNk+M9QDwADhgGAWjR9awAAAABJRU5ErkJggg==',
  'base64',
);
export const mp4 = Buffer.concat([Buffer.from('\0\0\0\x18ftypmp42'), Buffer.alloc(200_000, 7)]);

/** Moves one of X's addresses to the sandbox. */
export function local(box: Sandbox, address: string | URL) {
  const { pathname, search } = new URL(address);
  return new URL(pathname + search, box.twitter.options.endpoints.api);
}

/** twitter-api-v2 as it is published. Its agent speaks plain HTTP only, so a request that missed the hooks would throw. */
export function client(box: Sandbox, credentials) {
  const point = ({ params }) => {
    params.url = local(box, params.url).href;
    if (params.url.includes('/oauth/')) params.forceParseMode = 'url';
    return undefined;
  };
  const plugins = [{ onBeforeRequestConfig: point, onBeforeStreamRequestConfig: point }];
  return new TwitterApi(credentials, { httpAgent: new Agent(), plugins });
}

export const asUser = (box: Sandbox, options = {}) => client(box, box.twitter.issueTokens(options).accessToken);
export const asApp = (box: Sandbox) => client(box, box.twitter.appToken);

export function withKeys(box: Sandbox, changes = {}) {
  const { consumerKey, consumerSecret, accessToken, accessSecret } = box.twitter.keys;
  return client(box, { appKey: consumerKey, appSecret: consumerSecret, accessToken, accessSecret, ...changes });
}
