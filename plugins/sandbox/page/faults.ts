import { type Fault, formOf, json, type MockResponse, type Route, services } from '../harness/index.js';
import { html, type Markup } from './markup.js';
import { backTo, page, type Site, serviceNames } from './site.js';

const kinds = [
  { fault: 'throttle', title: 'Throttle', effect: 'Asks the client to slow down.' },
  { fault: 'daily-cap', title: 'Daily cap', effect: 'Refuses to send or post any more today.' },
  { fault: 'server-error', title: 'Temporary failure', effect: 'Answers with a server error and does nothing.' },
  { fault: 'accept-then-drop', title: 'Lose the response', effect: 'Sends or posts, then cuts the connection.' },
  { fault: 'drop', title: 'Lose the request', effect: 'Cuts the connection and does nothing.' },
  { fault: 'hang', title: 'Hang', effect: 'Never answers.' },
  { fault: 'delay', title: 'Slow', effect: 'Answers a second late.' },
] as const;

const switches = kinds.flatMap(({ fault }) =>
  services.map((service) => {
    const match = fault === 'accept-then-drop' ? (service === 'twitter' ? 'post' : 'send') : undefined;
    return { name: `${fault}-${service}`, fault: { fault, service, match, times: Number.POSITIVE_INFINITY } };
  }),
);

/** A switch says which state it wants, so a double click or a second tab cannot turn it back. */
const toggle = (name: string, label: string, on: boolean): Markup =>
  html`<button id="${name}" class="switch" role="switch" aria-checked="${String(on)}" aria-label="${label}"
name="${on ? 'off' : 'on'}" value="${name}"></button>`;

function describe({ service, match, probability, code }: Fault, left: number): string {
  return [
    service ? serviceNames[service] : 'Every service',
    match !== undefined && `matching ${match}`,
    code !== undefined && `code ${code}`,
    probability !== undefined && `chance ${probability}`,
    Number.isFinite(left) ? `${left} left` : 'until removed',
  ]
    .filter(Boolean)
    .join(' · ');
}

export function faultRoutes(site: Site): Route[] {
  const { harness } = site;
  const { faults } = harness;
  const armedAs = (wanted: Fault) =>
    faults
      .list()
      .filter(({ fault }) =>
        (['fault', 'service', 'match', 'times'] as const).every((key) => fault[key] === wanted[key]),
      )
      .filter(({ fault }) => fault.probability === undefined);

  function grid(): Markup {
    const rows = kinds.map(({ fault: kind, title, effect }) => {
      const cells = switches
        .filter(({ fault }) => fault.fault === kind)
        .map(({ name, fault }) => toggle(name, `${title}: ${serviceNames[fault.service]}`, armedAs(fault).length > 0));
      return html`<div class="setting"><p><strong>${title}</strong> ${effect}</p>${cells}</div>`;
    });
    const names = services.map((service) => html`<span>${serviceNames[service]}</span>`);
    return html`<form id="switches" class="card grid" method="post" action="/faults">
<div class="setting heading"><h2>Make a service misbehave</h2>${names}</div>${rows}</form>`;
  }

  function state(): Markup {
    return html`<form id="state" class="card" method="post" action="/faults">
<div class="setting heading"><h2>Tokens and search</h2></div>
<div class="setting"><p><strong>Expire access tokens</strong> Refresh tokens still work.</p>
<button id="expire" name="tokens" value="expire" data-done="Tokens expired">Expire</button></div>
<div class="setting"><p><strong>Revoke every grant</strong> Users must sign in again.</p>
<button id="revoke" name="tokens" value="revoke" data-done="Grants revoked">Revoke</button></div>
<div class="setting"><p><strong>Index lag</strong> What is sent stays out of searches and Sent folders.</p>
${toggle('lag', 'Index lag', harness.indexLagMs > 0)}</div></form>`;
  }

  function armed(): Markup {
    const rows = faults.list().map(
      ({ id, fault, left }) => html`<div class="setting"><p><strong>${fault.fault}</strong> ${describe(fault, left)}</p>
<button name="remove" value="${id}" aria-label="Remove ${fault.fault}">Remove</button></div>`,
    );
    const none = html`<div class="setting"><p>None. Faults from these switches and from <code>fail()</code> are listed here.</p></div>`;
    return html`<form id="armed" class="card" method="post" action="/faults">
<div class="setting heading"><h2>Faults in force</h2></div>${rows.length > 0 ? rows : none}</form>`;
  }

  function change(form: URLSearchParams): MockResponse {
    const name = form.get('on') ?? form.get('off');
    const fault = switches.find((one) => one.name === name)?.fault;
    if (fault) {
      for (const { id } of armedAs(fault)) faults.remove(id);
      if (form.has('on')) faults.add(fault);
    } else if (name === 'lag') harness.indexLagMs = form.has('on') ? Number.POSITIVE_INFINITY : 0;
    else if (form.has('remove')) faults.remove(Number(form.get('remove')));
    else if (form.get('tokens') === 'expire') harness.expireTokens();
    else if (form.get('tokens') === 'revoke') harness.revokeTokens();
    else return json(400, { error: 'There is no such switch' });
    return backTo('/faults');
  }

  return [
    { method: 'GET', path: '/faults', handle: () => page(site, 'Faults', [grid(), state(), armed()]) },
    { method: 'POST', path: '/faults', handle: (request) => change(formOf(request)) },
  ];
}
