import { z } from 'zod';
import type { PosthornError } from '../errors/posthorn-error.js';
import { LONGEST_TIMER_MS } from '../runtime/clock.js';

/** Options of the authorize request. */
export interface AuthorizeParams {
  /** The address to suggest; `screen_name` in OAuth 1.0a. */
  loginHint?: string | undefined;
  /** Such as `none`, `consent` or `select_account`. */
  prompt?: string | undefined;
  /** At Google, `offline` asks for a refresh token. */
  accessType?: 'online' | 'offline' | undefined;
  /** At Google, adds the scopes that the user has granted before. */
  includeGrantedScopes?: boolean | undefined;
  /** Whether the code comes back in the query or in a posted form. */
  responseMode?: 'query' | 'form_post' | undefined;
  /** OAuth 1.0a: ask for the password even if the user is signed in. */
  forceLogin?: boolean | undefined;
  /** Whether to use PKCE. It defaults to the preset's choice. */
  pkce?: boolean | undefined;
  /** Parameters to leave out, for services that refuse them. Without `state`, only PKCE stops a forged redirect. */
  omit?: readonly ('redirect_uri' | 'scope' | 'state')[] | undefined;
  /** Any other parameters, by their names on the wire. */
  extra?: Readonly<Record<string, string>> | undefined;
}

/** A sign-in that is waiting for the user. */
export interface LoginPrompt {
  /** The page that the user must visit. */
  url: string;
  /** When the wait ends. */
  expiresAt: Date;
  /** Aborts when the wait is over, so that a prompt or window can close. */
  signal: AbortSignal;
}

/** What the browser shows after the redirect. `text` is escaped; `html` is sent as it is. */
export type RedirectPage = {
  /** The HTTP status. It defaults to 200 after a success, and otherwise to 400. */
  status?: number | undefined;
} & (
  | {
      /** Replaces the explanation on the standard page. */
      text: string;
    }
  | {
      /** Replaces the whole page. */
      html: string;
    }
);

/** How to sign in. Pass at most one of `openBrowser`, `paste`, `embedded`, `device` and `pin`. */
export interface LoginOptions {
  /** Takes the URL in place of the system browser. The redirect is caught on a loopback port. */
  openBrowser?: ((url: string) => unknown) | undefined;
  /** Shows `url` and returns the address that the user's browser ended on. It is called again after a wrong address. */
  paste?:
    | ((
        prompt: LoginPrompt & {
          /** What was wrong with the last address that was pasted. */
          problem?: string | undefined;
        },
      ) => string | Promise<string>)
    | undefined;
  /** Shows `url` in the application's own browser, and returns the first address that starts with `redirectUri`. */
  embedded?:
    | ((
        prompt: LoginPrompt & {
          /** The address at which the sign-in ends. */
          redirectUri: string;
        },
      ) => string | Promise<string>)
    | undefined;
  /** Shows `url` and `userCode`, for the user to enter on any device (RFC 8628). */
  device?:
    | ((
        prompt: LoginPrompt & {
          /** The code that the user must enter. */
          userCode: string;
          /** A link that already contains the code, if the service has one. */
          completeUrl?: string | undefined;
        },
      ) => unknown)
    | undefined;
  /** OAuth 1.0a: shows `url` and returns the PIN that the user was shown there. */
  pin?: ((prompt: LoginPrompt) => string | Promise<string>) | undefined;
  /** Called before the browser opens. With it, a system browser that cannot start does not end the sign-in. */
  onWaiting?: ((prompt: LoginPrompt) => unknown) | undefined;
  /** Replaces the page shown after the redirect. `error` is missing after a success. */
  page?:
    | ((result: {
        /** Why the sign-in failed. */
        error?: PosthornError | undefined;
      }) => RedirectPage)
    | undefined;
  /** The listener's certificate, for an https `redirectUri`. `cert` may be a PEM bundle that holds the key. */
  listenerTls?: ListenerTls | undefined;
  /** How long the user has. Defaults to 300000, or for `device` to the life of the code. */
  timeoutMs?: number | undefined;
  /** The scopes to ask for, in place of the default ones. */
  scopes?: readonly string[] | undefined;
  /** Further parameters of the authorize request. */
  params?: AuthorizeParams | undefined;
  /** Aborts the sign-in. */
  signal?: AbortSignal | undefined;
}

/** A certificate and key as PEM, or a PKCS #12 file's bytes. */
export interface ListenerTls {
  /** The certificate chain, as PEM. It may hold the key too. */
  cert?: string | Buffer | undefined;
  /** The private key, as PEM. */
  key?: string | Buffer | undefined;
  /** A PKCS #12 file, in place of `cert` and `key`. */
  pfx?: Buffer | undefined;
  /** Decrypts `key` or `pfx`. */
  passphrase?: string | undefined;
}

const METHODS = ['openBrowser', 'paste', 'embedded', 'device', 'pin'] as const;

/** The options that belong to one sign-in. The others (`scopes`, `params`) are also an account's. */
type LoginKey = Exclude<keyof LoginOptions, 'scopes' | 'params'>;

export function splitLoginOptions<Options extends LoginOptions>(
  options: Options,
): [login: LoginOptions, rest: Omit<Options, LoginKey>] {
  const { openBrowser, paste, embedded, device, pin, onWaiting, page, listenerTls, timeoutMs, signal, ...rest } =
    options;
  return [{ openBrowser, paste, embedded, device, pin, onWaiting, page, listenerTls, timeoutMs, signal }, rest];
}

export const callbackSchema = z.custom((value) => typeof value === 'function', 'must be a function').optional();
export const scopesSchema = z.array(z.string().min(1)).optional();

export const paramsSchema = z
  .strictObject({
    loginHint: z.string(),
    prompt: z.string(),
    accessType: z.enum(['online', 'offline']),
    includeGrantedScopes: z.boolean(),
    responseMode: z.enum(['query', 'form_post']),
    forceLogin: z.boolean(),
    pkce: z.boolean(),
    omit: z.array(z.enum(['redirect_uri', 'scope', 'state'])),
    extra: z.record(z.string(), z.string()),
  })
  .partial()
  .optional();

export const loginOptionsSchema = z
  .strictObject({
    openBrowser: callbackSchema,
    paste: callbackSchema,
    embedded: callbackSchema,
    device: callbackSchema,
    pin: callbackSchema,
    onWaiting: callbackSchema,
    page: callbackSchema,
    listenerTls: z.looseObject({}).optional(),
    timeoutMs: z.number().positive().max(LONGEST_TIMER_MS).optional(),
    scopes: scopesSchema,
    params: paramsSchema,
    signal: z.instanceof(AbortSignal).optional(),
  })
  .refine(
    (options) => METHODS.filter((method) => options[method]).length < 2,
    `give only one of ${METHODS.join(', ')}`,
  );
