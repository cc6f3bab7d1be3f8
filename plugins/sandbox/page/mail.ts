import { addressParser, decodeWords } from 'postal-mime';
import {
  type DeliveredMail,
  headersOf,
  type MockResponse,
  mailboxesOf,
  mentions,
  type Request,
  type Route,
  stripTags,
} from '../harness/index.js';
import { download, framed, framePermissions, isPicture } from './mail-files.js';
import { type Content, current, empty, html, type Markup, more, size, time } from './markup.js';
import { page, type Site, serviceNames } from './site.js';

const maxListed = 200;
const maxShownLength = 200_000;
const entities = new Map(Object.entries({ amp: '&', lt: '<', gt: '>', quot: '"', nbsp: ' ', '#39': "'" }));

interface Numbered {
  readonly number: number;
  readonly mail: DeliveredMail;
}

const subjectOf = (mail: DeliveredMail): string => mail.subject.trim().slice(0, 1000) || '(no subject)';
const peopleIn = (mail: DeliveredMail, name: string) => mailboxesOf(addressParser(mail.headers[name] ?? ''));

function previewOf({ text, html: source = '' }: DeliveredMail): string {
  const visible = (): string =>
    stripTags(
      source
        .slice(0, 20_000)
        .replace(/<(head|style|script)\b.*?(<\/\1>|$)/gis, '')
        .replace(/<(?=\/?(p|div|br|td|li|h\d)\b)/gi, ' <'),
    ).replace(/&(#?\w+);/g, (entity, name: string) => entities.get(name) ?? entity);
  return (text ?? visible()).trim().slice(0, 120);
}

function link(path: string, query: Record<string, string>): string {
  const given = Object.entries(query).filter(([, value]) => value !== '');
  return given.length > 0 ? `${path}?${new URLSearchParams(given)}` : path;
}

function row({ number, mail }: Numbered, q: string, isOpen: boolean): Markup {
  const files = mail.attachments.filter(({ cid }) => !cid).length;
  return html`<a id="mail-${number}" class="row" href="${link(`/mail/${number}`, { q })}"${current(isOpen)}>
<span class="line"><bdi>${mail.recipients.slice(0, 5).join(', ')}</bdi>${time(mail.deliveredAt)}</span>
<strong dir="auto">${subjectOf(mail)}</strong>
<span class="line"><bdi>${previewOf(mail)}</bdi>
${files > 0 && html`<span class="tag">${files} ${files === 1 ? 'file' : 'files'}</span>`}</span></a>`;
}

function addressLines(mail: DeliveredMail): Markup[] {
  const [from, to, cc] = [peopleIn(mail, 'from'), peopleIn(mail, 'to'), peopleIn(mail, 'cc')];
  const named = new Set([...to, ...cc].map(({ address }) => address.toLowerCase()));
  const bare = (address: string) => ({ name: '', address });
  const lines = {
    From: from.length > 0 ? from : [bare(mail.from)],
    To: to,
    Cc: cc,
    Bcc: mail.recipients.filter((address) => !named.has(address.toLowerCase())).map(bare),
  };
  return Object.entries(lines)
    .filter(([, people]) => people.length > 0)
    .map(([label, people]) => {
      const names = people.map(({ name, address }, at) => [
        at > 0 && ', ',
        html`<bdi>${name || address}</bdi>`,
        name && html` <bdi class="quiet">${address}</bdi>`,
      ]);
      return html`<dt>${label}</dt><dd>${names}</dd>`;
    });
}

function attachments({ number, mail }: Numbered): Content {
  const files = mail.attachments.map(({ filename, contentType, cid, content }, at) => {
    const href = `/mail/${number}/files/${at}`;
    return html`<li><a href="${href}">${isPicture(contentType) && html`<img src="${href}" alt="">`}
<bdi>${filename ?? contentType}</bdi> <span class="quiet">${size(content.length)}${cid && ', inline'}</span></a></li>`;
  });
  return files.length > 0 && html`<ul class="files" aria-label="Attachments">${files}</ul>`;
}

function preformatted(text: string, kind: string): Markup {
  const cut = text.length > maxShownLength && html`<p class="more">Cut short here. Download has all of it.</p>`;
  return html`<div class="content" tabindex="0"><pre class="${kind}" dir="auto">${text.slice(0, maxShownLength)}</pre>${cut}</div>`;
}

function headerTable(raw: Buffer): Markup {
  const rows = headersOf(raw).map(({ name, value }) => html`<tr><th>${name}</th><td>${decodeWords(value)}</td></tr>`);
  return html`<div class="content" tabindex="0"><table class="headers">${rows}</table></div>`;
}

function frame({ number, mail }: Numbered): Markup {
  const wantsRemote = /\b(?:src|srcset|background)=["']?https?:|url\(["']?https?:/i.test(mail.html ?? '');
  return html`${wantsRemote && html`<p class="withheld">Remote images and styles are not loaded here.</p>`}
<iframe title="The message" sandbox="${framePermissions}" src="/mail/${number}/html"></iframe>`;
}

function reader(entry: Numbered, q: string, wanted: string | null): Markup {
  const { number, mail } = entry;
  const views = Object.entries({
    HTML: mail.html !== undefined && (() => frame(entry)),
    Text: mail.text !== undefined && (() => preformatted(mail.text ?? '', 'prose')),
    Headers: () => headerTable(mail.raw),
    Source: () => preformatted(mail.raw.toString('utf8', 0, maxShownLength * 4), 'source'),
  }).flatMap(([name, render]) => (render ? { name, key: name.toLowerCase(), render } : []));
  const shown = views.find(({ key }) => key === wanted) ?? views[0];
  const tabs = views.map(
    ({ name, key }) =>
      html`<a href="${link(`/mail/${number}`, { view: key, q })}"${current(key === shown?.key)}>${name}</a>`,
  );
  return html`<article id="reader" class="reader"><header><a class="back" href="${link('/', { q })}">← All mail</a>
<div class="line"><h2 dir="auto">${subjectOf(mail)}</h2><span class="tag">${serviceNames[mail.service]}</span></div>
<dl>${addressLines(mail)}</dl>${attachments(entry)}
<nav class="tabs" aria-label="Views">${tabs}<a class="save" href="/mail/${number}/raw">Download</a></nav></header>
${shown?.render()}</article>`;
}

export function mailRoutes(site: Site): Route[] {
  const { delivered } = site.harness.postOffice;

  /** With nothing opened, a wide window follows the newest message. */
  function inbox({ url }: Request, opened?: Numbered): MockResponse {
    if (delivered.length === 0) {
      const hint = html`What your program sends through the sandbox shows up here, and goes nowhere else.
Its settings are at <a href="/config">/config</a>.`;
      return page(site, 'Mail', empty('No mail yet', hint));
    }
    const q = url.searchParams.get('q')?.trim() ?? '';
    const found = delivered
      .map((mail, at) => ({ mail, number: at + 1 }))
      .filter(({ mail }) => !q || mentions(q.toLowerCase(), mail.subject, mail.from, ...mail.recipients))
      .reverse();
    const shown = opened ?? found[0];
    const rows = found.slice(0, maxListed).map((entry) => row(entry, q, entry.number === shown?.number));
    const list = html`<section id="list" class="list${opened && ' behind'}" aria-label="Messages" data-live>
<form id="search" role="search" action="/"><input type="search" name="q" value="${q}" aria-label="Search"
placeholder="Search subjects and addresses"></form>
<div id="rows" class="rows" data-live>${rows}${more(rows.length, found.length, 'messages')}
${rows.length === 0 && empty('Nothing matches', html`<a href="/">Show all mail</a>`)}</div>
<p id="keys" class="keys"><kbd>j</kbd> <kbd>k</kbd> next and previous <kbd>/</kbd> search</p></section>`;
    return page(site, 'Mail', [list, shown && reader(shown, q, url.searchParams.get('view'))]);
  }

  const about = (path: string, answer: (entry: Numbered, request: Request) => MockResponse | undefined): Route => ({
    method: 'GET',
    path: `/mail/:number${path}`,
    handle(request) {
      const number = Number(request.params.number);
      const mail = delivered[number - 1];
      const hint = html`The sandbox forgets its mail when it stops. <a href="/">Show all mail</a>`;
      return (mail && answer({ number, mail }, request)) ?? page(site, 'Mail', empty('Not here', hint), 404);
    },
  });

  return [
    { method: 'GET', path: '/', handle: (request) => inbox(request) },
    about('', (entry, request) => inbox(request, entry)),
    about('/html', ({ mail }) => framed(mail)),
    about('/raw', ({ mail, number }) => download(`message-${number}.eml`, mail.raw)),
    about('/files/:at', ({ mail }, { params }) => {
      const file = mail.attachments[Number(params.at)];
      return file && download(file.filename ?? 'attachment', file.content, file.contentType);
    }),
  ];
}
