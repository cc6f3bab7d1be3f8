import type { Harness, MockResponse, ServiceName } from '../harness/index.js';
import type { TwitterSandbox } from '../twitter/index.js';
import { type Content, current, html } from './markup.js';

/** What the page shows. */
export interface Site {
  readonly harness: Harness;
  readonly twitter: TwitterSandbox;
}

export const serviceNames: Record<ServiceName, string> = {
  google: 'Google',
  microsoft: 'Microsoft',
  twitter: 'X',
  mailserver: 'Mail server',
};

const pagePolicy =
  "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; media-src 'self'; connect-src 'self'; " +
  "frame-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'";

/** `main` is kept up to date by the browser: each child of a `data-live` element needs an id. */
export function page({ harness, twitter }: Site, title: string, main: Content, status = 200): MockResponse {
  const sections = [
    { name: 'Mail', path: '/', count: harness.postOffice.delivered.length },
    { name: 'Posts', path: '/posts', count: twitter.posts.length + twitter.received.length },
    { name: 'Requests', path: '/requests', count: 0 },
    { name: 'Faults', path: '/faults', count: harness.faults.list().length + Number(harness.indexLagMs > 0) },
  ];
  const links = sections.map(
    ({ name, path, count }) =>
      html`<a id="to-${name}" href="${path}"${current(name === title)}>${name}${count > 0 && html` <b>${count}</b>`}</a>`,
  );
  const { text } = html`<!doctype html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<title>${title} · Posthorn sandbox</title><link rel="icon" href="/assets/horn.svg">
<link rel="stylesheet" href="/assets/frame.css"><link rel="stylesheet" href="/assets/mail.css">
<link rel="stylesheet" href="/assets/columns.css">
<script type="module" src="/assets/live.js"></script></head>
<body><header class="bar"><h1><img src="/assets/horn.svg" alt=""> Posthorn <span>sandbox</span></h1>
<nav id="sections" aria-label="Sections" data-live>${links}</nav><p id="status" role="status"></p></header>
<main id="main" class="${title.toLowerCase()}" data-live>${main}</main></body></html>`;
  return {
    status,
    headers: { 'content-type': 'text/html; charset=utf-8', 'content-security-policy': pagePolicy },
    body: text,
  };
}

/** Sends the browser back to a page after a form. */
export const backTo = (location: string): MockResponse => ({ status: 303, headers: { location } });
