import { formOf, header, json, type MockResponse, type Request, type Route } from '../harness/index.js';
import type { SandboxPost } from '../twitter/index.js';
import { type Content, empty, html, type Markup, more, time } from './markup.js';
import { backTo, page, type Site } from './site.js';

const maxListed = 300;
const maxTypedLength = 280;

function media({ id, media: items }: SandboxPost): Content {
  const figures = items.map(({ type, alt }, at) => {
    const src = `/posts/${id}/media/${at}`;
    const shown =
      type === 'video'
        ? html`<video src="${src}" controls preload="metadata"></video>`
        : html`<img src="${src}" alt="${alt ?? 'An image with no alt text'}">`;
    return html`<figure>${shown}${alt && html`<figcaption><b>ALT</b> <bdi>${alt}</bdi></figcaption>`}</figure>`;
  });
  return figures.length > 0 && html`<div class="media">${figures}</div>`;
}

const poll = ({ poll: asked }: SandboxPost): Content =>
  asked &&
  html`<ul class="poll" aria-label="Poll">${asked.options.map((option) => html`<li dir="auto">${option}</li>`)}</ul>
<p class="quiet">Open for ${asked.durationMinutes} minutes</p>`;

function card(post: SandboxPost, all: ReadonlyMap<string, SandboxPost>, ours: boolean): Markup {
  const [parent, quoted] = [all.get(post.replyTo ?? ''), all.get(post.quote ?? '')];
  const answering = parent && parent.username !== post.username && `to @${parent.username}`;
  return html`<article id="post-${post.id}" class="post${post.deleted && ' deleted'}">
<span class="avatar${ours && ' ours'}" aria-hidden="true">${post.username.charAt(0)}</span>
<div><header class="line"><span><strong>@${post.username}</strong> <span class="quiet">${answering}</span>
${post.deleted && html`<span class="tag">Deleted</span>`}</span>${time(post.createdAt)}</header>
<p class="prose" dir="auto">${post.text}</p>${media(post)}${poll(post)}
${quoted && html`<blockquote><strong>@${quoted.username}</strong><p class="prose" dir="auto">${quoted.text}</p></blockquote>`}
<small class="quiet">${post.id}</small></div></article>`;
}

/** Each conversation in the order of its posts; the one with the latest post comes first. */
function threadsOf(posts: readonly SandboxPost[]): SandboxPost[][] {
  const threadOf = new Map<string, SandboxPost[]>();
  const threads = new Set<SandboxPost[]>();
  for (const post of posts) {
    const thread = threadOf.get(post.replyTo ?? '') ?? [];
    thread.push(post);
    threadOf.set(post.id, thread);
    threads.delete(thread);
    threads.add(thread);
  }
  return [...threads].reverse();
}

/** Without ranges (RFC 9110 section 14), a browser cannot seek in a video. */
function ranged(contentType: string, content: Buffer, range = ''): MockResponse {
  const headers = { 'content-type': contentType, 'accept-ranges': 'bytes' };
  const [, first, last] = /^bytes=(\d+)-(\d*)$/.exec(range) ?? [];
  const [start, end] = [Number(first), Math.min(Number(last || content.length), content.length - 1)];
  if (first === undefined || start > end) return { status: 200, headers, body: content };
  return {
    status: 206,
    headers: { ...headers, 'content-range': `bytes ${start}-${end}/${content.length}` },
    body: content.subarray(start, end + 1),
  };
}

export function postRoutes(site: Site): Route[] {
  const { twitter } = site;
  const everything = (): SandboxPost[] => [...twitter.posts, ...twitter.received];

  function timeline(): MockResponse {
    const posts = everything().sort((a, b) => Number(BigInt(a.id) - BigInt(b.id)));
    const all = new Map(posts.map((post) => [post.id, post]));
    const received = new Set(twitter.received);
    const threads = threadsOf(posts.slice(-maxListed)).map(
      (thread) =>
        html`<section id="thread-${thread[0]?.id}" class="card thread" data-live>
${thread.map((post) => card(post, all, !received.has(post)))}</section>`,
    );
    return page(site, 'Posts', [
      html`<form id="compose" class="card compose" method="post" action="/posts">
<input name="text" value="@${twitter.username} " required maxlength="${maxTypedLength}" autocomplete="off" aria-label="Text of a post by @visitor">
<button>Post as @visitor</button></form>`,
      threads,
      more(maxListed, posts.length, 'posts'),
      posts.length === 0 &&
        empty('No posts yet', 'What your program posts shows up here. To try a bot, mention it above.'),
    ]);
  }

  function compose(request: Request): MockResponse {
    const text = formOf(request).get('text')?.trim() ?? '';
    if (!text || text.length > maxTypedLength) return json(400, { error: `Type 1 to ${maxTypedLength} characters` });
    twitter.receive(text);
    return backTo('/posts');
  }

  /** The type is one of the few that the mock takes, and none of them can hold a script. */
  function file(request: Request): MockResponse {
    const { params } = request;
    const item = everything().find(({ id }) => id === params.id)?.media[Number(params.at)];
    if (!item) return json(404, { error: 'There is no such media' });
    return ranged(item.contentType, item.content, header(request, 'range'));
  }

  return [
    { method: 'GET', path: '/posts', handle: timeline },
    { method: 'POST', path: '/posts', handle: compose },
    { method: 'GET', path: '/posts/:id/media/:at', handle: file },
  ];
}
