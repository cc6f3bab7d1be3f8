import { randomUUID } from 'node:crypto';
import { z } from 'zod';
import { refuse, standIn } from './mock-server.js';

const [CORE, MAIL, SUBMISSION] = ['core', 'mail', 'submission'].map((name) => `urn:ietf:params:jmap:${name}`);
const MAX_QUERY_LIMIT = 5;
const ADDRESS = 'ada@jmap.test';

const text = z.string().optional();
const utcDate = z.iso.datetime({ precision: 0 }).optional();
const set = z.record(z.string(), z.literal(true));
const mailbox = z.strictObject({ email: z.email() });
const condition = z.strictObject({
  ...{ inMailbox: text, from: text, to: text, subject: text, text },
  ...{ hasKeyword: text, notKeyword: text, after: utcDate, before: utcDate },
});
const getting = { ids: z.array(z.string()).nullable(), properties: z.array(z.string()) };
const apiRequest = z.strictObject({
  using: z.array(z.string()),
  methodCalls: z.array(z.tuple([z.string(), z.looseObject({ accountId: z.literal('A/1') }), z.string()])),
});

interface Email {
  id: string;
  blobId: string;
  threadId: string;
  mailboxIds: Record<string, true>;
  keywords: Record<string, true>;
  receivedAt: string;
  headers: { name: string; value: string }[];
}

const method =
  <Shape extends z.ZodRawShape>(shape: Shape, answer: (args: z.output<z.ZodObject<Shape>>) => object) =>
  ({ accountId: _, ...args }: Record<string, unknown>) => {
    const parsed = z.strictObject(shape).safeParse(args);
    return parsed.success ? answer(parsed.data) : { type: 'invalidArguments', description: parsed.error.message };
  };

const getter = (all: () => { id: string }[]) =>
  method(getting, ({ ids, properties }) => ({
    // RFC 8620 §5.1 promises no order.
    list: all()
      .filter(({ id }) => ids?.includes(id) ?? true)
      .map((item) => Object.fromEntries(['id', ...properties].map((name) => [name, item[name]]))),
  }));

/** The part of RFC 8620 and RFC 8621 that the example uses. It refuses arguments that they do not list. */
export async function jmapServer() {
  const [accessToken, password] = [`token-${randomUUID()}`, `password-${randomUUID()}`];
  const accepted = [`Bearer ${accessToken}`, `Basic ${btoa(`${ADDRESS}:${password}`)}`];
  const blobs = new Map<string, Buffer>();
  const emails: Email[] = [];
  const sent: { raw: string; from: string; to: string[] }[] = [];
  const mailboxes = ['inbox', 'drafts', 'sent'].map((role) => ({ id: `B${role}`, role, name: role.toUpperCase() }));
  let count = 0;

  function store(raw: Buffer, mailboxIds: Email['mailboxIds'], keywords: Email['keywords']) {
    const [head = ''] = raw.toString().split('\r\n\r\n');
    const headers = head.split(/\r\n(?![ \t])/).map((line) => {
      const colon = line.indexOf(':');
      return { name: line.slice(0, colon), value: line.slice(colon + 1) };
    });
    const receivedAt = new Date(Date.UTC(2026, 0, ++count)).toISOString().replace('.000', '');
    const email = {
      id: `M${count}`,
      blobId: `G${count}`,
      threadId: `T${count}`,
      mailboxIds,
      keywords,
      receivedAt,
      headers,
    };
    blobs.set(email.blobId, raw);
    emails.push(email);
    return email;
  }

  const meets = (email: Email, wanted: z.output<typeof condition>) =>
    Object.entries(wanted).every(([name, value]) => {
      if (name === 'inMailbox') return value in email.mailboxIds;
      if (name.endsWith('Keyword')) return value in email.keywords === (name === 'hasKeyword');
      if (name === 'after' || name === 'before') return email.receivedAt >= value === (name === 'after');
      if (name === 'text') return blobs.get(email.blobId)?.includes(value);
      return email.headers.some((header) => header.name.toLowerCase() === name && header.value.includes(value));
    });

  const methods = {
    'Mailbox/get': getter(() => mailboxes),
    'Identity/get': getter(() => [{ id: 'I1', email: ADDRESS }]),
    'Email/get': getter(() => emails),
    'Email/query': method(
      {
        filter: z.strictObject({ operator: z.literal('AND'), conditions: z.array(condition) }),
        sort: z.tuple([z.strictObject({ property: z.literal('receivedAt'), isAscending: z.literal(false) })]),
        ...{ limit: z.int().positive(), anchor: text, anchorOffset: z.int().default(0) },
      },
      ({ filter, limit, anchor, anchorOffset }) => {
        const found = emails.filter((email) => filter.conditions.every((wanted) => meets(email, wanted)));
        const ids = found.map(({ id }) => id).reverse();
        if (anchor !== undefined && !ids.includes(anchor)) return { type: 'anchorNotFound' };
        const position = anchor === undefined ? 0 : ids.indexOf(anchor) + anchorOffset;
        const capped = limit > MAX_QUERY_LIMIT && { limit: MAX_QUERY_LIMIT };
        return { position, ids: ids.slice(position, position + Math.min(limit, MAX_QUERY_LIMIT)), ...capped };
      },
    ),
    'Email/import': method(
      { emails: z.strictObject({ it: z.strictObject({ blobId: z.string(), mailboxIds: set, keywords: set }) }) },
      ({ emails: { it } }) => {
        const raw = blobs.get(it.blobId);
        if (!raw) return { notCreated: { it: { type: 'invalidProperties' } } };
        if (/(?<!\r)\n/.test(String(raw))) return { notCreated: { it: { type: 'invalidEmail' } } };
        if (emails.some(({ blobId }) => blobs.get(blobId)?.equals(raw)))
          return { notCreated: { it: { type: 'alreadyExists' } } };
        const { id, blobId, threadId } = store(raw, it.mailboxIds, it.keywords);
        return { created: { it: { id, blobId, threadId } }, notCreated: null };
      },
    ),
    'Email/set': method({ destroy: z.array(z.string()) }, ({ destroy }) => {
      emails.splice(0, Infinity, ...emails.filter(({ id }) => !destroy.includes(id)));
      return { destroyed: destroy };
    }),
    'EmailSubmission/set': method(
      {
        create: z.strictObject({
          it: z.strictObject({
            ...{ identityId: z.literal('I1'), emailId: z.string() },
            envelope: z.strictObject({ mailFrom: mailbox, rcptTo: z.array(mailbox).min(1) }),
          }),
        }),
        onSuccessUpdateEmail: z.strictObject({
          '#it': z.strictObject({ mailboxIds: set, 'keywords/$draft': z.null() }),
        }),
      },
      ({ create: { it }, onSuccessUpdateEmail }) => {
        const email = emails.find(({ id }) => id === it.emailId);
        const from = it.envelope.mailFrom.email;
        if (!email || from !== ADDRESS)
          return { notCreated: { it: { type: email ? 'forbiddenFrom' : 'invalidProperties' } } };
        // Like Cyrus, it leaves a Bcc header in.
        const raw = String(blobs.get(email.blobId));
        const to = it.envelope.rcptTo.map((recipient) => recipient.email);
        sent.push({ raw, from, to });
        email.mailboxIds = onSuccessUpdateEmail['#it'].mailboxIds;
        delete email.keywords.$draft;
        if (to.includes(ADDRESS)) store(Buffer.from(raw), { Binbox: true }, {});
        return { created: { it: { id: `S${sent.length}` } }, notCreated: null };
      },
    ),
  };

  function api({ using, methodCalls }: z.output<typeof apiRequest>) {
    const methodResponses = methodCalls.map(([name, args, callId]) => {
      const needed = [CORE, /^(Identity|EmailSubmission)\//.test(name) ? SUBMISSION : MAIL];
      const known = name in methods && needed.every((capability) => using.includes(capability ?? ''));
      const result = known ? methods[name](args) : { type: 'unknownMethod' };
      return ['type' in result ? 'error' : name, result, callId];
    });
    return Response.json({ methodResponses, sessionState: '0' });
  }

  const server = await standIn(async (request, { pathname, origin }) => {
    const line = `${request.method} ${pathname}`;
    if (line === 'GET /.well-known/jmap') return new Response(null, { status: 307, headers: { location: '/session' } });
    if (!accepted.includes(request.headers.get('authorization') ?? '')) return refuse(401, 'No such user');
    if (line === 'GET /session') {
      return Response.json({
        primaryAccounts: { [`${MAIL}`]: 'A/1', [`${SUBMISSION}`]: 'A/1' },
        ...{ apiUrl: `${origin}/api`, uploadUrl: `${origin}/upload/{accountId}` },
        downloadUrl: `${origin}/download/{accountId}/{blobId}/{name}?type={type}`,
      });
    }
    if (line === 'POST /api' && request.headers.get('content-type') === 'application/json') {
      return api(apiRequest.parse(await request.json()));
    }
    if (line === 'POST /upload/A%2F1') {
      const blobId = randomUUID();
      blobs.set(blobId, Buffer.from(await request.arrayBuffer()));
      return Response.json({ blobId }, { status: 201 });
    }
    const blob = blobs.get(/^GET \/download\/A%2F1\/(\w+)\/[\w.]+$/.exec(line)?.[1] ?? '');
    return blob ? new Response(new Uint8Array(blob)) : refuse(404, 'Not found');
  });
  return {
    ...server,
    ...{ accessToken, password, emails, sent },
    account: { url: `${server.url}/.well-known/jmap`, address: ADDRESS },
    receive: (raw: string, keywords: Email['keywords'] = {}) => store(Buffer.from(raw), { Binbox: true }, keywords).id,
    delivered: (mark: string) => sent.filter(({ raw }) => raw.includes(mark)).length,
  };
}
