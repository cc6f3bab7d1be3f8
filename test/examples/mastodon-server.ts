import { createHash, randomUUID } from 'node:crypto';
import { z } from 'zod';
import { refuse, standIn } from './mock-server.js';

const KEY_MS = 3_600_000;
const newStatus = z.strictObject({
  status: z.string().max(500).default(''),
  media_ids: z.array(z.string()).max(4).default([]),
  in_reply_to_id: z.string().optional(),
  spoiler_text: z.string().optional(),
  visibility: z.enum(['public', 'unlisted', 'private', 'direct']).default('public'),
});

/** The part of Mastodon's API that the example uses, from its documentation. It refuses whatever that does not list. */
export async function mastodonServer(now = Date.now) {
  const app = { clientId: 'app', clientSecret: `secret-${randomUUID()}`, redirectUri: 'http://127.0.0.1/mastodon/' };
  const accessToken = `token-${randomUUID()}`;
  const grants = new Map([[accessToken, ['read', 'write']]]);
  const codes = new Map<string, URLSearchParams>();
  const keys = new Map<string, { id: string; at: number }>();
  const media = new Map<
    string,
    { name: string; type: string; alt: unknown; bytes: Buffer; polls: number; used?: true }
  >();
  const statuses: (z.output<typeof newStatus> & { id: string })[] = [];
  let lastId = 100;

  const render = ({ id, status }) => ({
    ...{ id, url: `https://social.test/@ada/${id}` },
    ...{ content: `<p>${status}</p>`, created_at: '2026-12-21T09:00:00.000Z' },
  });

  function authorize(query: URLSearchParams) {
    if (query.get('client_id') !== app.clientId || query.get('response_type') !== 'code')
      return refuse(400, 'invalid_request');
    const code = randomUUID();
    codes.set(code, query);
    return Response.redirect(
      `${query.get('redirect_uri')}?${new URLSearchParams({ code, state: query.get('state') ?? '' })}`,
      302,
    );
  }

  function token(form: URLSearchParams) {
    if (form.get('client_secret') !== app.clientSecret) return refuse(401, 'invalid_client');
    const asked = codes.get(form.get('code') ?? '');
    codes.delete(form.get('code') ?? '');
    const challenge = createHash('sha256')
      .update(form.get('code_verifier') ?? '')
      .digest('base64url');
    if (asked?.get('code_challenge') !== challenge || asked.get('redirect_uri') !== form.get('redirect_uri')) {
      return refuse(400, 'invalid_grant');
    }
    const [access_token, scope] = [randomUUID(), asked.get('scope') ?? 'read'];
    grants.set(access_token, scope.split(' '));
    return Response.json({ access_token, token_type: 'Bearer', scope, created_at: Math.floor(now() / 1000) });
  }

  async function upload(request: Request) {
    const form = await request.formData();
    const file = form.get('file');
    if (!(file instanceof File) || !/^(image|video|audio)\//.test(file.type)) {
      return refuse(422, 'Validation failed: File content type is invalid');
    }
    const [id, polls] = [String(++lastId), file.type.startsWith('image/') ? 0 : 2];
    const bytes = Buffer.from(await file.arrayBuffer());
    media.set(id, { name: file.name, type: file.type, alt: form.get('description'), bytes, polls });
    return Response.json({ id }, { status: polls ? 202 : 200 });
  }

  async function publish(request: Request) {
    const parsed = newStatus.safeParse(await request.json());
    const key = request.headers.get('idempotency-key');
    const known = keys.get(key ?? '');
    const first = known && now() - known.at < KEY_MS && statuses.find(({ id }) => id === known.id);
    if (first) return Response.json(render(first));
    if (!parsed.success) return refuse(422, 'Validation failed: Text character limit of 500 exceeded');
    const files = parsed.data.media_ids.map((id) => media.get(id));
    if (files.some((file) => !file || file.used || file.polls > 0)) return refuse(422, 'Cannot attach these files');
    for (const file of files) if (file) file.used = true;
    const status = { ...parsed.data, id: String(++lastId) };
    statuses.push(status);
    if (key) keys.set(key, { id: status.id, at: now() });
    return Response.json(render(status));
  }

  function timeline(_: Request, { searchParams, origin, pathname }: URL) {
    const limit = Math.min(40, Number(searchParams.get('limit') ?? 20));
    const older = statuses.filter(({ id }) => Number(id) < Number(searchParams.get('max_id') ?? Infinity));
    const page = older.toReversed().slice(0, limit);
    const link = `<${origin}${pathname}?max_id=${page.at(-1)?.id}>; rel="next"`;
    return Response.json(page.map(render), { headers: page.length === limit ? { link } : {} });
  }

  function progress(_: Request, __: URL, id: string) {
    const file = media.get(id);
    if (!file) return refuse(404, 'Record not found');
    file.polls = Math.max(0, file.polls - 1);
    return Response.json({ id }, { status: file.polls ? 206 : 200 });
  }

  function remove(_: Request, __: URL, id: string) {
    const index = statuses.findIndex((status) => status.id === id);
    return index < 0 ? refuse(404, 'Record not found') : Response.json(statuses.splice(index, 1).map(render)[0]);
  }

  const routes = [
    [
      /^GET \/api\/v1\/accounts\/verify_credentials$/,
      'read:accounts',
      () => Response.json({ id: '7', username: 'ada' }),
    ],
    [/^GET \/api\/v1\/accounts\/7\/statuses$/, 'read:statuses', timeline],
    [/^POST \/api\/v2\/media$/, 'write:media', upload],
    [/^GET \/api\/v1\/media\/(\d+)$/, 'write:media', progress],
    [/^POST \/api\/v1\/statuses$/, 'write:statuses', publish],
    [/^DELETE \/api\/v1\/statuses\/(\d+)$/, 'write:statuses', remove],
  ] as const;

  const server = await standIn(async (request, url) => {
    const line = `${request.method} ${url.pathname}`;
    if (line === 'GET /oauth/authorize') return authorize(url.searchParams);
    if (line === 'POST /oauth/token') return token(new URLSearchParams(await request.text()));
    const route = routes.find(([pattern]) => pattern.test(line));
    if (!route) return refuse(404, 'Not found');
    const [pattern, scope, answer] = route;
    const granted = grants.get(request.headers.get('authorization')?.replace(/^Bearer /, '') ?? '');
    if (!granted) return refuse(401, 'The access token is invalid');
    if (!granted.some((held) => held === scope || scope.startsWith(`${held}:`))) {
      return refuse(403, 'This action is outside the authorized scopes');
    }
    return answer(request, url, pattern.exec(line)?.[1] ?? '');
  });
  const delivered = (mark: string) => statuses.filter(({ status }) => status.includes(mark)).length;
  return { ...server, app, accessToken, statuses, media, delivered };
}
