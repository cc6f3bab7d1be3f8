import { request as httpRequest, type IncomingMessage } from 'node:http';
import { request as httpsRequest } from 'node:https';
import { text } from 'node:stream/consumers';
import { PosthornError } from '../../../core/plugin-entry.js';
import { isLoopback } from './http.js';

/** What the user does on the consent page. */
export interface ConsentChoice {
  /** The address or user name to sign in as. Default: the login hint, else the default user. */
  account?: string | undefined;
  /** Default: false. */
  deny?: boolean | undefined;
  /** The scopes to leave ticked. Default: all that were asked for. */
  scopes?: readonly string[] | undefined;
  /** The code to type on a device sign-in page. Default: that of the newest waiting device. */
  userCode?: string | undefined;
  /** Aborts the sign-in. */
  signal?: AbortSignal | undefined;
}

interface Page {
  status: number;
  location: string | undefined;
  html: string;
}

function unescapeHtml(html: string): string {
  return html.replace(/&#(\d+);/g, (_, code: string) => String.fromCharCode(Number(code)));
}

function fillForm(html: string, choice: ConsentChoice): URLSearchParams {
  const form = new URLSearchParams({ decision: choice.deny ? 'deny' : 'allow' });
  for (const [, name = '', escaped = ''] of html.matchAll(/<input [^>]*name="(\w+)" value="([^"]*)"/g)) {
    const value = unescapeHtml(escaped);
    if (name === 'account') form.set(name, choice.account ?? value);
    else if (name === 'user_code') form.set(name, choice.userCode ?? value);
    else if (name !== 'scope' || (choice.scopes?.includes(value) ?? true)) form.append(name, value);
  }
  return form;
}

/** Plays the user on the sandbox's pages. It goes nowhere but loopback. */
export class Browser {
  readonly #origins: ReadonlySet<string>;
  readonly #ca: string | undefined;

  constructor(origins: ReadonlySet<string>, ca: string | undefined) {
    this.#origins = origins;
    this.#ca = ca;
  }

  /** Returns the URL that the user is sent back to, or the notice on the page where the flow ends. */
  async consent(start: string | URL, choice: ConsentChoice = {}): Promise<{ redirect: URL } | { notice: string }> {
    let url = new URL(start);
    if (!this.#origins.has(url.origin)) {
      throw new PosthornError('invalid-input', `${url.origin} is not part of this sandbox`, {
        hint: 'Give the provider the sandbox’s options, as in google(sandbox.google.options).',
      });
    }
    let form: URLSearchParams | undefined;
    while (this.#origins.has(url.origin)) {
      const page = await this.#load(url, form, choice.signal);
      const action = /<form method="post" action="([^"]+)"/.exec(page.html)?.[1];
      const next = page.location ?? action;
      if (page.status >= 400 || next === undefined) {
        const notice = unescapeHtml(/<p id="notice">([^<]*)/.exec(page.html)?.[1] ?? page.html);
        if (page.status < 400) return { notice };
        throw new PosthornError('rejected', `The sandbox refused the sign-in: ${notice}`, {
          hint: 'The real service would show this to the user. Check the client id, redirect URI and scopes.',
          status: page.status,
        });
      }
      url = new URL(next, url);
      form = page.location === undefined ? fillForm(page.html, choice) : undefined;
    }
    return { redirect: url };
  }

  /** Consents, then follows the redirect to the app. */
  async open(start: string | URL, choice: ConsentChoice = {}): Promise<void> {
    const end = await this.consent(start, choice);
    if (!('redirect' in end)) return;
    if (!isLoopback(end.redirect)) {
      throw new PosthornError('unsupported', `The sandbox does not follow a redirect to ${end.redirect.origin}`, {
        hint: 'Call sandbox.consent(url), which returns the redirect, and hand that to your app.',
      });
    }
    await this.#load(end.redirect, undefined, choice.signal);
  }

  async #load(url: URL, form: URLSearchParams | undefined, signal: AbortSignal | undefined): Promise<Page> {
    const options = {
      agent: false,
      autoSelectFamily: true,
      signal,
      ca: this.#origins.has(url.origin) ? this.#ca : undefined,
      ...(form && { method: 'POST', headers: { 'content-type': 'application/x-www-form-urlencoded' } }),
    };
    try {
      const response = await new Promise<IncomingMessage>((resolve, reject) => {
        (url.protocol === 'https:' ? httpsRequest : httpRequest)(url, options, resolve)
          .on('error', reject)
          .end(form?.toString());
      });
      return { status: response.statusCode ?? 0, location: response.headers.location, html: await text(response) };
    } catch (cause) {
      throw new PosthornError(
        signal?.aborted ? 'aborted' : 'network',
        `The sandbox could not load ${url.origin}${url.pathname}`,
        {
          hint: 'Check that the sandbox and the redirect listener are still running.',
          cause,
        },
      );
    }
  }
}
