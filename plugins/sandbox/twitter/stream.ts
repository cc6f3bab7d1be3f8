import { PassThrough } from 'node:stream';
import { z } from 'zod';
import { json, type MockResponse } from '../harness/index.js';
import type { Call, Endpoint } from './api.js';
import type { TwitterContext } from './context.js';
import { commaList, id, type Selection, selection, whole } from './fields.js';
import type { Post } from './model.js';
import { invalid, refuseWith, typed } from './problems.js';
import { type Matcher, parseQuery } from './query.js';
import { Renderer, unlessEmpty } from './render.js';

interface Rule {
  readonly id: string;
  readonly value: string;
  readonly tag?: string | undefined;
}

const maxRules = 1000;
const flag = z.stringbool({ truthy: ['true'], falsy: ['false'] }).default(false);
const change = z.union([
  z.strictObject({ add: z.array(z.strictObject({ value: z.string(), tag: z.string().optional() })).min(1) }),
  z.strictObject({
    delete: z.strictObject({ ids: z.array(id).default([]), values: z.array(z.string()).default([]) }),
  }),
]);
const listing = z.strictObject({
  ids: commaList(id, maxRules).optional(),
  max_results: whole(1, maxRules).default(maxRules),
  pagination_token: z.string().length(16).pipe(whole(0, maxRules)).default(0),
});

/** What a test can do to the filtered stream. */
export interface StreamControls {
  /** Whether a client is connected. */
  readonly connected: boolean;
  /** Cuts the connection without a word. */
  drop(): void;
  /** Ends the connection as X does for maintenance, with an `operational-disconnect` error. */
  end(): void;
  /** Keeps the connection open but sends nothing more on it, not even keep-alives. */
  stall(): void;
}

export class FilteredStream {
  readonly #context: TwitterContext;
  readonly #rules = new Map<Rule, Matcher>();
  #client: { body: PassThrough; chosen: Selection; stalled: boolean } | undefined;

  constructor(context: TwitterContext) {
    this.#context = context;
    context.network.watchers.add((post) => this.#offer(post));
  }

  get controls(): StreamControls {
    const connected = (): boolean => this.#client !== undefined;
    const detail = 'This stream has been disconnected for operational reasons.';
    const farewell = { errors: [typed('operational-disconnect', 'operational-disconnect', detail)] };
    return {
      get connected() {
        return connected();
      },
      drop: () => void this.#release()?.destroy(),
      end: () => void this.#release()?.end(`${JSON.stringify(farewell)}\r\n`),
      stall: () => {
        if (this.#client) this.#client.stalled = true;
      },
    };
  }

  get endpoints(): Endpoint[] {
    const path = '/2/tweets/search/stream';
    return [
      { route: `GET ${path}`, label: 'stream', limit: { app: 50 }, handle: (call) => this.#connect(call) },
      { route: `GET ${path}/rules`, label: 'rules', limit: { app: 450 }, handle: (call) => this.#list(call) },
      { route: `POST ${path}/rules`, label: 'rules', limit: { app: 100 }, handle: (call) => this.#change(call) },
    ];
  }

  #release(): PassThrough | undefined {
    const body = this.#client?.body;
    this.#client = undefined;
    return body;
  }

  #connect(call: Call): MockResponse {
    const chosen = call.query(selection.extend({ backfill_minutes: whole(0, 5).default(0) }));
    if (this.#rules.size === 0) {
      const detail = 'You must define rules prior to connecting to a stream.';
      refuseWith(
        409,
        typed('streaming-connection', 'ConnectionException', detail, { connection_issue: 'RuleConfigurationIssue' }),
      );
    }
    // A body that nobody reads is left from a response that a fault swallowed.
    if (this.#client && this.#client.body.readableFlowing !== null) {
      const detail = 'This stream is currently at the maximum allowed connection limit.';
      refuseWith(
        429,
        typed('streaming-connection', 'ConnectionException', detail, { connection_issue: 'TooManyConnections' }),
      );
    }
    this.#release()?.destroy();
    const client = { body: new PassThrough(), chosen, stalled: false };
    this.#client = client;
    const keepAlive = setInterval(() => this.#send(''), this.#context.quirks.keepAliveMs).unref();
    client.body.once('close', () => {
      clearInterval(keepAlive);
      if (this.#client === client) this.#release();
    });
    const since = Date.now() - chosen.backfill_minutes * 60_000;
    for (const post of this.#context.network.posts.values())
      if (+post.createdAt > since && !post.deleted) this.#offer(post);
    return { status: 200, headers: { 'content-type': 'application/json; charset=utf-8' }, body: client.body };
  }

  #send(line: string): void {
    if (this.#client && !this.#client.stalled) this.#client.body.write(`${line}\r\n`);
  }

  #offer(post: Post): void {
    if (!this.#client) return;
    const rules = [...this.#rules]
      .filter(([, matches]) => matches(post))
      .map(([rule]) => ({ id: rule.id, tag: rule.tag ?? '' }));
    if (rules.length === 0) return;
    const renderer = new Renderer(this.#context, this.#client.chosen);
    this.#send(
      JSON.stringify({ data: renderer.post(post), includes: renderer.includes([post]), matching_rules: rules }),
    );
  }

  #list(call: Call): MockResponse {
    const { ids, max_results, pagination_token: start } = call.query(listing);
    const all = [...this.#rules.keys()].filter((rule) => ids?.includes(rule.id) ?? true);
    const data = all.slice(start, start + max_results);
    const next = start + data.length < all.length ? String(start + data.length).padStart(16, '0') : undefined;
    return json(200, {
      data: unlessEmpty(data),
      meta: { sent: new Date().toISOString(), result_count: data.length, next_token: next },
    });
  }

  #change(call: Call): MockResponse {
    const { dry_run: dryRun, delete_all: all } = call.query(z.strictObject({ dry_run: flag, delete_all: flag }));
    const request = all
      ? { delete: { ids: [...this.#rules.keys()].map((rule) => rule.id), values: [] } }
      : call.json(change);
    if ('add' in request) return this.#add(request.add, dryRun);
    const { ids, values } = request.delete;
    const doomed = [...this.#rules.keys()].filter((rule) => ids.includes(rule.id) || values.includes(rule.value));
    if (!dryRun) for (const rule of doomed) this.#rules.delete(rule);
    const summary = { deleted: doomed.length, not_deleted: ids.length + values.length - doomed.length };
    return json(200, { meta: { sent: new Date().toISOString(), summary } });
  }

  /** One invalid rule stops the whole batch; a duplicate stops only itself. */
  #add(wanted: readonly Omit<Rule, 'id'>[], dryRun: boolean): MockResponse {
    if (this.#rules.size + wanted.length > maxRules) invalid('add', `An app may have ${maxRules} rules.`);
    const fresh = new Map<Rule, Matcher>();
    const errors: object[] = [];
    let broken = false;
    for (const { value, tag } of wanted) {
      const matches = value.length > 1024 ? 'A rule may have 1024 characters' : parseQuery(value);
      const twin = [...this.#rules.keys(), ...fresh.keys()].find((rule) => rule.value === value);
      if (typeof matches === 'string') {
        broken = true;
        errors.push(typed('invalid-rules', 'UnprocessableEntity', matches, { value, details: [matches] }));
      } else if (twin)
        errors.push(typed('duplicate-rules', 'DuplicateRule', 'The rule exists.', { value, id: twin.id }));
      else fresh.set({ id: this.#context.network.nextId(), value, tag }, matches);
    }
    const created = broken ? [] : [...fresh];
    if (!dryRun) for (const [rule, matches] of created) this.#rules.set(rule, matches);
    const summary = {
      created: created.length,
      not_created: wanted.length - created.length,
      valid: fresh.size,
      invalid: errors.length,
    };
    return json(created.length > 0 ? 201 : 200, {
      data: unlessEmpty(created.map(([rule]) => rule)),
      errors: unlessEmpty(errors),
      meta: { sent: new Date().toISOString(), summary },
    });
  }
}
