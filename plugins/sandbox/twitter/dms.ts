import { z } from 'zod';
import { json, type MockResponse } from '../harness/index.js';
import { type Call, type Endpoint, readScopes } from './api.js';
import type { TwitterContext } from './context.js';
import { commaList, id, selection, whole } from './fields.js';
import type { Uploads } from './media.js';
import { type Link, type Media, shortenLinks, shortLink, type User } from './model.js';
import { invalid, notFound, refuse, valid } from './problems.js';
import { escaped, mediaKey, unlessEmpty } from './render.js';
import type { SandboxDm } from './types.js';

const keptMs = 30 * 86_400_000;

const newMessage = z
  .strictObject({
    text: z
      .string()
      .refine((text) => text !== '' && [...text].length <= 10_000, 'Expected 1 to 10,000 characters')
      .optional(),
    attachments: z
      .array(z.strictObject({ media_id: id }))
      .length(1)
      .optional(),
  })
  .refine(({ text, attachments }) => text ?? attachments, 'Expected text or attachments');

const listing = selection.extend({
  max_results: whole(1, 100).default(100),
  pagination_token: z
    .string()
    .regex(/^[\da-f]{16}$/, 'Not a token that this API gave')
    .optional(),
  event_types: commaList(z.enum(['MessageCreate', 'ParticipantsJoin', 'ParticipantsLeave'])).default(['MessageCreate']),
  'dm_event.fields': commaList(
    z.enum([
      'attachments',
      'created_at',
      'dm_conversation_id',
      'entities',
      'event_type',
      'id',
      'participant_ids',
      'referenced_tweets',
      'sender_id',
      'text',
    ]),
  ).default([]),
  expansions: commaList(
    z.enum(['attachments.media_keys', 'participant_ids', 'referenced_tweets.id', 'sender_id']),
  ).default([]),
});

interface Message {
  readonly dm: SandboxDm;
  readonly sender: User;
  readonly recipient: User;
  /** As it reads back. */
  readonly shown: string;
  readonly links: readonly Link[];
  readonly indexed: () => boolean;
}

const conversationOf = (one: User, other: User): string =>
  (BigInt(one.id) < BigInt(other.id) ? [one.id, other.id] : [other.id, one.id]).join('-');

function render({ dm, sender, recipient, shown, links }: Message, wanted: readonly string[]): object {
  const urls = links.map(({ short, target }) => {
    const start = [...shown.slice(0, shown.indexOf(short))].length;
    return { start, end: start + short.length, url: short, expanded_url: target };
  });
  const optional = {
    sender_id: sender.id,
    dm_conversation_id: conversationOf(sender, recipient),
    created_at: dm.createdAt.toISOString().replace(/\d{3}Z/, '000Z'),
    attachments: dm.media.length > 0 ? { media_keys: dm.media.map(mediaKey) } : undefined,
    entities: urls.length > 0 ? { urls } : undefined,
  };
  const chosen = Object.entries(optional).filter(([name]) => wanted.includes(name));
  return { id: dm.id, event_type: 'MessageCreate', text: shown, ...Object.fromEntries(chosen) };
}

/** Conversations between two users. As on X, the same text is taken any number of times. */
export class DirectMessages {
  /** What was sent through the API. */
  readonly sent: SandboxDm[] = [];
  readonly #context: TwitterContext;
  readonly #uploads: Uploads;
  /** Oldest first. */
  readonly #messages: Message[] = [];

  constructor(context: TwitterContext, uploads: Uploads) {
    this.#context = context;
    this.#uploads = uploads;
  }

  deliver(sender: User, recipient: User, text: string, media: readonly Media[] = []): SandboxDm {
    const { network, harness } = this.#context;
    const dm = {
      id: network.nextId(),
      from: sender.username,
      to: recipient.username,
      text,
      media,
      createdAt: new Date(),
    };
    const { body, links } = shortenLinks(text);
    const toMedia = media.map(() => ({ short: shortLink(), target: `https://x.com/messages/media/${dm.id}` }));
    const shown = escaped([body, ...toMedia.map(({ short }) => short)].join(' '));
    this.#messages.push({
      dm,
      sender,
      recipient,
      shown,
      links: [...links, ...toMedia],
      indexed: harness.startIndexing(),
    });
    return dm;
  }

  get endpoints(): Endpoint[] {
    const limit = { user: 15 };
    const reading = {
      label: 'dms',
      scopes: [...readScopes, 'dm.read'],
      limit,
      handle: (call: Call) => this.#list(call),
    } as const;
    return [
      { ...reading, route: 'GET /2/dm_events' },
      { ...reading, route: 'GET /2/dm_conversations/with/:id/dm_events' },
      {
        route: 'POST /2/dm_conversations/with/:id/messages',
        label: 'send-dm',
        scopes: [...readScopes, 'dm.write'],
        limit,
        handle: (call) => this.#send(call),
      },
    ];
  }

  #send(call: Call): MockResponse {
    const { network, quirks } = this.#context;
    const { text = '', attachments = [] } = call.json(newMessage);
    const sender = call.user();
    const recipient =
      network.users.get(valid(id, call.params.id)) ?? invalid('participant_id', 'The user does not exist.');
    if (quirks.closedDms.some((name) => network.findUser(name) === recipient)) {
      refuse(403, 'You do not have permission to DM one or more participants.');
    }
    const media = attachments.map(
      ({ media_id }) =>
        this.#uploads.ready(media_id, sender, 'dm') ?? invalid('attachments', 'Your media IDs are invalid.'),
    );
    const dm = this.deliver(sender, recipient, text, media);
    this.sent.push(dm);
    return json(201, { data: { dm_conversation_id: conversationOf(sender, recipient), dm_event_id: dm.id } });
  }

  /** A token is the newest id that its page may hold. */
  #list(call: Call): MockResponse {
    const query = call.query(listing);
    const user = call.user();
    const otherId = valid(id.optional(), call.params.id);
    const other = this.#context.network.users.get(otherId ?? '');
    if (otherId && !other) return json(200, { errors: [notFound('user', 'participant_id', otherId)] });
    const newest = BigInt(`0x${query.pagination_token ?? 'f'.repeat(16)}`);
    const found = this.#messages
      .filter(({ sender, recipient }) =>
        other
          ? conversationOf(sender, recipient) === conversationOf(user, other)
          : sender === user || recipient === user,
      )
      .filter(({ dm, indexed }) => indexed() && BigInt(dm.id) <= newest && +dm.createdAt > Date.now() - keptMs)
      .filter(() => query.event_types.includes('MessageCreate'))
      .reverse();
    const wanted = [...query['dm_event.fields'], ...query.expansions.map((name) => name.replace(/\..*/, ''))];
    const data = found.slice(0, query.max_results).map((message) => render(message, wanted));
    const next = found[data.length];
    return json(200, {
      data: unlessEmpty(data),
      meta: { result_count: data.length, next_token: next && BigInt(next.dm.id).toString(16).padStart(16, '0') },
    });
  }
}
