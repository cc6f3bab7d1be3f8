import { randomId } from './authority.js';
import { formOf, type MockResponse } from './http.js';
import type { Route } from './router.js';

export function escapeHtml(text: string): string {
  return text.replace(/[&<>"']/g, (character) => `&#${character.charCodeAt(0)};`);
}

const style = `:root{color-scheme:light dark}body{font:16px/1.5 system-ui,sans-serif;max-width:34rem;margin:12vh auto;
padding:0 1.5rem}h1{font-size:1.5rem}small{opacity:.7}label{display:block;margin:.4rem 0;overflow-wrap:anywhere}
fieldset{border:1px solid #8886;border-radius:.5rem;margin:1rem 0}input[type=text],button{font:inherit;
padding:.5rem 1rem;border:1px solid #888;border-radius:.4rem}input[type=text]{display:block;box-sizing:border-box;
width:100%}button{cursor:pointer}button:first-of-type{background:#1a5fb4;color:#fff}`;

/** A small page of a mock. `html` must be escaped already. */
export function htmlPage(status: number, title: string, html: string): MockResponse {
  return {
    status,
    headers: {
      'content-type': 'text/html; charset=utf-8',
      'content-security-policy': "default-src 'none'; style-src 'unsafe-inline'",
    },
    body: `<!doctype html><html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">
<title>${escapeHtml(title)}</title><style>${style}</style>
<small>Posthorn sandbox: no real account is involved</small><h1>${escapeHtml(title)}</h1>${html}</html>`,
  };
}

/** A page with one paragraph, which is what `sandbox.consent` returns or throws when a flow ends on a page. */
export function notice(status: number, title: string, text: string): MockResponse {
  return htmlPage(status, title, `<p id="notice">${escapeHtml(text)}</p>`);
}

export interface Question {
  readonly vendor: string;
  /** The account that the page offers; the user may type another. */
  readonly account: string;
  readonly scopes: readonly string[];
  allow(account: string, scopes: string[]): MockResponse | Promise<MockResponse>;
  deny(): MockResponse;
}

/** The consent page of every vendor. */
export class Consent {
  readonly #open = new Map<string, Question>();

  ask(question: Question): MockResponse {
    const ticket = randomId();
    this.#open.set(ticket, question);
    const boxes = question.scopes
      .map(escapeHtml)
      .map((scope) => `<label><input type="checkbox" name="scope" value="${scope}" checked> ${scope}</label>`);
    return htmlPage(
      200,
      `Sign in to ${question.vendor}`,
      `<form method="post" action="/sandbox/consent"><input type="hidden" name="ticket" value="${ticket}">
<label>Account <input type="text" name="account" value="${escapeHtml(question.account)}" required></label>
<fieldset><legend>The app asks for</legend>${boxes.join('') || 'Access to the account'}</fieldset>
<button name="decision" value="allow">Allow</button> <button name="decision" value="deny">Deny</button></form>`,
    );
  }

  readonly route: Route = {
    method: 'POST',
    path: '/sandbox/consent',
    labels: ['authorize'],
    handle: (request) => {
      const form = formOf(request);
      const ticket = form.get('ticket') ?? '';
      const question = this.#open.get(ticket);
      this.#open.delete(ticket);
      if (!question) return notice(400, 'This page has been used', 'Start the sign-in again.');
      if (form.get('decision') !== 'allow') return question.deny();
      const scopes = question.scopes.filter((scope) => form.getAll('scope').includes(scope));
      return question.allow(form.get('account') || question.account, scopes);
    },
  };
}
