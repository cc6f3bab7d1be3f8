import { header, json, type Request, type Route } from '../harness/index.js';

/**
 * Another site may link to the page, and no more. A page on another port of this machine is another site too.
 * The server itself answers only to loopback names, which stops DNS rebinding.
 */
function isForeign(request: Request): boolean {
  const origin = header(request, 'origin');
  if (origin !== undefined && origin !== request.url.origin) return true;
  if (['same-origin', 'none'].includes(header(request, 'sec-fetch-site') ?? 'none')) return false;
  return request.method !== 'GET' || header(request, 'sec-fetch-dest') !== 'document';
}

const defaults = {
  'cache-control': 'no-store',
  'content-security-policy': "sandbox; default-src 'none'; frame-ancestors 'none'",
  'cross-origin-resource-policy': 'same-origin',
  'referrer-policy': 'same-origin',
  'x-content-type-options': 'nosniff',
  'x-dns-prefetch-control': 'off',
};

export function guarded(route: Route): Route {
  return {
    ...route,
    async handle(request) {
      const response = isForeign(request)
        ? json(403, { error: 'The sandbox does not answer pages of other sites' })
        : await route.handle(request);
      return { ...response, headers: { ...defaults, ...response.headers } };
    },
  };
}
