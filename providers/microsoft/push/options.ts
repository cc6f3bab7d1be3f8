import { z } from 'zod';

/** Lets Graph tell the inbox of changes as they happen. */
export interface MicrosoftPushOptions {
  /** The public HTTPS address at which `inbox.handle` is served. Its path ends in `/microsoft`. */
  url: string;
}

function isReachable(text: string): boolean {
  const url = URL.parse(text);
  if (!url || url.username || url.password || url.hash) return false;
  // Plain HTTP is for the sandbox.
  return (
    url.protocol === 'https:' || (url.protocol === 'http:' && /^(localhost|127(\.\d+){3}|\[::1\])$/.test(url.hostname))
  );
}

export const pushOptionsSchema = z.strictObject({
  url: z
    .string()
    .refine(isReachable, { error: 'must be an https URL with no password or fragment', abort: true })
    .refine((text) => new URL(text).pathname.endsWith('/microsoft'), 'must have a path that ends in /microsoft'),
});
