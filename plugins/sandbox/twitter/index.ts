import { z } from 'zod';
import { checked, type Harness, type IssuedTokens, type IssueOptions } from '../harness/index.js';
import { apiRoutes } from './api.js';
import { defaultUsername, type TwitterContext, usernameSyntax } from './context.js';
import { DirectMessages } from './dms.js';
import { Uploads } from './media.js';
import { Network, type Post } from './model.js';
import { consumer, OAuth1 } from './oauth1.js';
import { allScopes, confidentialClient, oauth2Routes, publicClient } from './oauth2.js';
import { problem } from './problems.js';
import { type TwitterQuirks, twitterQuirksSchema } from './quirks.js';
import { faultResponse } from './rate-limits.js';
import { readingEndpoints } from './reading.js';
import { FilteredStream } from './stream.js';
import type { SandboxPost, TwitterKeys, TwitterSandbox } from './types.js';
import { writingEndpoints } from './writing.js';

export type { TwitterQuirks } from './quirks.js';
export type { SandboxDm, SandboxPost, TwitterSandbox } from './types.js';

const username = z.string().regex(usernameSyntax, 'Expected 1 to 15 letters, digits or underscores');

function publicPost(post: Post): SandboxPost {
  const { id, text, media, poll, createdAt } = post;
  return {
    id,
    username: post.author.username,
    text,
    replyTo: post.parent?.id,
    quote: post.quoted?.id,
    repostOf: post.reposted?.id,
    editOf: post.edited?.id,
    replySettings: post.replySettings,
    media,
    poll,
    createdAt,
    get deleted() {
      return post.deleted;
    },
  };
}

export async function startTwitter(harness: Harness, quirks: Partial<TwitterQuirks> = {}): Promise<TwitterSandbox> {
  const network = new Network();
  const context: TwitterContext = { harness, network, quirks: checked(twitterQuirksSchema, quirks, 'X quirk') };
  const bot = network.user(defaultUsername);
  const authority = harness.authority({
    service: 'twitter',
    codeLifeMs: 30_000,
    accessLifeMs: 7_200_000,
    rotation: 'single-use',
  });
  const oauth1 = new OAuth1(context);
  const uploads = new Uploads(context);
  const dms = new DirectMessages(context, uploads);
  const stream = new FilteredStream(context);
  const posts: SandboxPost[] = [];
  const received: SandboxPost[] = [];

  function record(list: SandboxPost[], post: Post): SandboxPost {
    const entry = publicPost(post);
    list.push(entry);
    return entry;
  }

  const { url } = await harness.serve({
    name: 'twitter',
    routes: [
      ...oauth2Routes(context, authority),
      ...oauth1.routes,
      ...apiRoutes(context, authority, oauth1, [
        ...writingEndpoints(context, uploads, (post) => record(posts, post)),
        ...readingEndpoints(context),
        ...uploads.endpoints,
        ...dms.endpoints,
        ...stream.endpoints,
      ]),
    ],
    maxBodyBytes: 12 * 1024 * 1024,
    error: problem,
    faultResponse: (fault, _request, labels) => faultResponse(fault, labels),
  });
  const endpoints = {
    api: url,
    authorize: `${url}/i/oauth2/authorize`,
    token: `${url}/2/oauth2/token`,
    revoke: `${url}/2/oauth2/revoke`,
  };

  const issueKeys = (name = defaultUsername): TwitterKeys => ({
    ...consumer,
    ...oauth1.issue(network.user(checked(username, name, 'user name'))),
  });
  const existingPost = z
    .string()
    .refine((id) => network.findPost(id), 'No such post')
    .transform((id) => network.findPost(id))
    .optional();
  const incoming = z.strictObject({
    text: z.string().min(1).max(25_000),
    username: username.default('visitor'),
    replyTo: existingPost,
    quote: existingPost,
    editOf: existingPost,
  });

  return {
    options: { ...publicClient, endpoints },
    confidentialOptions: { ...confidentialClient, endpoints },
    username: bot.username,
    userId: bot.id,
    keys: issueKeys(),
    get appToken() {
      return oauth1.appToken;
    },
    quirks: context.quirks,
    posts,
    received,
    dms: dms.sent,
    stream: stream.controls,
    issueKeys,
    issueTokens(options: IssueOptions & { confidential?: boolean } = {}): IssuedTokens {
      const { clientId } = options.confidential ? confidentialClient : publicClient;
      const subject = network.user(checked(username, options.address ?? defaultUsername, 'user name')).id;
      const scopes = checked(z.array(z.enum(allScopes)), options.scopes ?? allScopes, 'scope');
      return authority.issueTokens({ clientId, subject, scopes }, options.expiresInMs);
    },
    receiveDm(text, options) {
      const message = z.strictObject({
        text: z.string().min(1),
        from: username.default('visitor'),
        to: username.default(bot.username),
      });
      const { from, to } = checked(message, { ...options, text }, 'direct message');
      return dms.deliver(network.user(from), network.user(to), text);
    },
    repost(id, options) {
      const given = checked(
        incoming.pick({ username: true }).extend({ id: existingPost }),
        { ...options, id },
        'repost',
      );
      const draft = { author: network.user(given.username), text: '', reposted: given.id, media: [], replyingTo: [] };
      return record(received, network.publish(draft, { trim: false }));
    },
    rename(from, to) {
      const free = username.refine((name) => !network.findUser(name), 'That name is taken');
      const newName = checked(free, to, 'user name');
      network.user(checked(username, from, 'user name')).username = newName;
    },
    receive(text, options) {
      const {
        username: name,
        replyTo: parent,
        quote: quoted,
        editOf: edited,
      } = checked(incoming, { ...options, text }, 'post');
      const author = network.user(name);
      const draft = {
        author,
        text,
        parent,
        quoted,
        edited,
        media: [],
        replyingTo: network.audience(parent, author, text),
      };
      return record(received, network.publish(draft, { trim: context.quirks.trimsText }));
    },
  };
}
