import type { LoggedRequest, MockResponse, Route } from '../harness/index.js';
import { empty, html, type Markup, more } from './markup.js';
import { page, type Site, serviceNames } from './site.js';

const maxListed = 200;

function row({ service, method, url, status, fault }: LoggedRequest): Markup {
  return html`<tr><td class="${status === 0 || status >= 400 ? 'bad' : 'good'}">${status || 'None'}</td>
<td>${serviceNames[service]}</td>
<td><code><b>${method}</b> ${url.slice(0, 300)}</code> ${fault && html`<span class="tag">${fault}</span>`}</td></tr>`;
}

export function requestRoutes(site: Site): Route[] {
  const { requests } = site.harness;

  function log(): MockResponse {
    if (requests.length === 0) {
      return page(site, 'Requests', empty('No requests yet', 'Every API call and mail command shows up here.'));
    }
    const table = html`<div id="log" class="card"><table class="log">
<thead><tr><th>Status</th><th>Service</th><th>Request, newest first</th></tr></thead>
<tbody>${requests.slice(-maxListed).reverse().map(row)}</tbody></table></div>`;
    return page(site, 'Requests', [table, more(maxListed, requests.length, 'requests')]);
  }

  return [{ method: 'GET', path: '/requests', handle: log }];
}
