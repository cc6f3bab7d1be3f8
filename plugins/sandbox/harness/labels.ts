export const services = ['google', 'microsoft', 'twitter', 'mailserver'] as const;
/** One of the sandbox's mocks. */
export type ServiceName = (typeof services)[number];

const openId = ['authorize', 'token', 'device', 'discovery', 'jwks'] as const;
const mailbox = ['send', 'list', 'get', 'modify', 'delete'] as const;
const mailApi = [
  ...mailbox,
  'draft',
  'upload',
  'chunk',
  'probe',
  'attachment',
  'folders',
  'changes',
  'profile',
  'batch',
] as const;

/** What each service calls its requests, and so what a fault's `match` can name. */
export const labelsOf = {
  google: [...openId, 'revoke', 'settings', ...mailApi, 'subscribe', 'pull', 'acknowledge', 'pubsub'],
  microsoft: [...openId, ...mailApi, 'attach', 'subscribe', 'subscriptions'],
  twitter: [
    ...([
      'authorize',
      'token',
      'revoke',
      'post',
      'delete',
      'upload',
      'append',
      'finalize',
      'status',
      'metadata',
    ] as const),
    ...(['lookup', 'search', 'timeline', 'mentions', 'home', 'me', 'users', 'stream', 'rules'] as const),
    ...(['repost', 'undo-repost', 'send-dm', 'dms'] as const),
  ],
  mailserver: ['setup', 'connect', 'login', 'sender', 'recipient', 'idle', ...mailbox, 'move', 'append'],
} as const satisfies Record<ServiceName, readonly string[]>;

export type Label<Service extends ServiceName = ServiceName> = (typeof labelsOf)[Service][number];

/** These come before the real work, so a fault meets them only by `match`. */
export const preliminaries: readonly string[] = [...openId, 'revoke', 'setup', 'settings'];
