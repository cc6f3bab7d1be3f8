import { type HttpResponse, z } from 'posthorn';
import { OwnMail } from './own-mail.js';
import { inconclusive, orStatus, type Probe, type Trial } from './probe.js';

const ME = '/gmail/v1/users/me';
const INCOMPLETE = 308;

const identified = z.object({ id: z.string() });
const messageSchema = identified.extend({ threadId: z.string() });
const pageSchema = z.object({ messages: z.array(identified).default([]), nextPageToken: z.string().optional() });
const changeSchema = z.object({ message: identified.extend({ labelIds: z.array(z.string()).optional() }) });
const historySchema = z.object({
  history: z.array(z.object({ labelsRemoved: z.array(changeSchema).default([]) })).default([]),
});

const raw = (mime: string): string => Buffer.from(mime).toString('base64url');
const get = async (trial: Trial, path: string): Promise<unknown> =>
  (await trial.request({ url: ME + path })).json() ?? {};
const post = (trial: Trial, path: string, json: unknown): Promise<HttpResponse> =>
  trial.request({ method: 'POST', url: ME + path, json });

async function send(trial: Trial, own: OwnMail, mime = own.mime()): Promise<z.infer<typeof messageSchema>> {
  return messageSchema.parse((await own.submit(() => post(trial, '/messages/send', { raw: raw(mime) }))).json());
}

async function createDraft(trial: Trial, message: { raw: string; threadId?: string }): Promise<string> {
  return identified.parse((await post(trial, '/drafts', { message })).json()).id;
}

async function openSession(
  trial: Trial,
  body: string,
): Promise<Record<'finish' | 'status', () => Promise<HttpResponse>>> {
  const size = Buffer.byteLength(body);
  const { headers } = await trial.request({
    method: 'POST',
    url: `/upload${ME}/messages/send?uploadType=resumable`,
    headers: { 'x-upload-content-type': 'message/rfc822', 'x-upload-content-length': String(size) },
    json: {},
  });
  const url = z.string().parse(headers.location);
  const whole = { 'content-type': 'message/rfc822', 'content-range': `bytes 0-${size - 1}/${size}` };
  return {
    finish: () => trial.request({ method: 'PUT', url, headers: whole, body }),
    status: () => trial.request({ method: 'PUT', url, headers: { 'content-range': `bytes */${size}` } }),
  };
}

/** Stars a message and takes the star off. Gives the history's record of that, and a way to look under a filter. */
async function unstar(trial: Trial) {
  const { id } = await send(trial, await OwnMail.open(trial));
  const { historyId } = z.object({ historyId: z.string() }).parse(await get(trial, '/profile'));
  await post(trial, `/messages/${id}/modify`, { addLabelIds: ['STARRED'] });
  await post(trial, `/messages/${id}/modify`, { removeLabelIds: ['STARRED'] });
  const look = async (filter = '') =>
    historySchema
      .parse(await get(trial, `/history?startHistoryId=${historyId}&historyTypes=labelRemoved${filter}`))
      .history.flatMap(({ labelsRemoved }) => labelsRemoved)
      .find(({ message }) => message.id === id);
  return { look, change: (await trial.poll(look)) ?? inconclusive('the history did not show the change') };
}

export const gmailProbes: readonly Probe[] = [
  {
    id: 'gmail-session-once',
    assumption: 'An upload session sends once, even when several requests carry its last byte',
    async holds(trial) {
      const own = await OwnMail.open(trial);
      const { finish } = await openSession(trial, own.mime());
      // However a repeat is answered, what counts is the number of copies.
      const repeat = (): Promise<unknown> => finish().catch(() => undefined);
      await own.submit(async () => {
        const [first, second] = await Promise.allSettled([finish(), finish()]);
        if (first.status === 'rejected' && second.status === 'rejected') throw first.reason;
      });
      await repeat();
      await own.copyIn('sent');
      return (await own.countCopies()) === 1;
    },
  },
  {
    id: 'gmail-session-status',
    assumption: 'A status request says "incomplete" before a session has sent, and never after',
    async holds(trial) {
      const own = await OwnMail.open(trial);
      const { finish, status } = await openSession(trial, own.mime());
      const before = await status();
      await own.submit(finish);
      const after = await orStatus(status(), 404, 410);
      return before.status === INCOMPLETE && (typeof after === 'number' || after.status !== INCOMPLETE);
    },
  },
  {
    id: 'gmail-session-result',
    assumption: 'A finished session still gives its result ten seconds later',
    async holds(trial) {
      const own = await OwnMail.open(trial);
      const { finish, status } = await openSession(trial, own.mime());
      const { id } = identified.parse((await own.submit(finish)).json());
      await trial.settle();
      const later = await orStatus(status(), 400, 404, 410);
      return typeof later !== 'number' && identified.safeParse(later.json()).data?.id === id;
    },
  },
  {
    id: 'gmail-sent-headers',
    assumption: 'The Sent copy keeps X- headers',
    async holds(trial) {
      const own = await OwnMail.open(trial);
      const { id } = await send(trial, own, own.mime({ 'X-Posthorn-Id': trial.tag }));
      return new RegExp(`^x-posthorn-id: ${trial.tag}`, 'im').test(String(await own.mail.get(id, { format: 'raw' })));
    },
  },
  {
    id: 'gmail-refusal',
    assumption: 'A send that is refused for naming an unknown thread delivers nothing',
    async holds(trial) {
      const own = await OwnMail.open(trial);
      const message = { raw: raw(own.mime()), threadId: '1000000000000001' };
      const reply = await orStatus(
        own.submit(() => post(trial, '/messages/send', message)),
        400,
        404,
      );
      if (typeof reply !== 'number') inconclusive('the send was not refused');
      return (await own.countCopies()) === 0;
    },
  },
  {
    id: 'gmail-random-refusal',
    assumption: 'Every other 4xx but 408, 410 and 499 delivers nothing',
    noProbe: 'the random 400 cannot be provoked',
  },
  {
    id: 'gmail-session-error',
    assumption: 'A status request gets a 400 about the message, or the daily cap, only from a session that ended so',
    noProbe: 'it takes a lost finalization, or an account at its cap',
  },
  {
    id: 'gmail-no-mailbox',
    assumption: 'Beginning an upload fails for a user who has no mailbox',
    async holds(trial) {
      if ((await orStatus(trial.request({ url: `${ME}/profile` }), 400)) !== 400)
        inconclusive('it takes a user who has no mailbox');
      // A session that gets no bytes sends nothing, and expires by itself.
      return typeof (await orStatus(openSession(trial, 'unsent'), 400)) === 'number';
    },
  },
  {
    id: 'gmail-batch',
    assumption: 'Gmail runs 25 calls of a batch at once',
    async holds(trial) {
      const { id } = await send(trial, await OwnMail.open(trial));
      const part = `--part\r\nContent-Type: application/http\r\n\r\nGET ${ME}/messages/${id}?format=minimal HTTP/1.1\r\n\r\n\r\n`;
      const reply = await trial.request({
        method: 'POST',
        url: '/batch/gmail/v1',
        headers: { 'content-type': 'multipart/mixed; boundary=part' },
        body: `${part.repeat(25)}--part--\r\n`,
      });
      const count = (status: number): number => reply.text().split(`HTTP/1.1 ${status}`).length - 1;
      if (count(200) + count(429) !== 25) inconclusive('calls failed for another reason');
      return count(429) === 0;
    },
  },
  {
    id: 'gmail-sent-draft',
    assumption: "A sent draft's id no longer stands for a message",
    async holds(trial) {
      const own = await OwnMail.open(trial);
      const id = await createDraft(trial, { raw: raw(own.mime()) });
      await own.submit(() => post(trial, '/drafts/send', { id }));
      return (await orStatus(trial.request({ url: `${ME}/drafts/${id}` }), 404)) === 404;
    },
  },
  {
    id: 'gmail-threaded-draft',
    assumption: 'A draft in a thread can be updated',
    async holds(trial) {
      const own = await OwnMail.open(trial);
      const { id, threadId } = await send(trial, own);
      const parent = z.string().parse((await own.mail.get(id, { format: 'headers' })).messageId);
      const message = { raw: raw(own.mime({ 'In-Reply-To': parent, References: parent })), threadId };
      const url = `${ME}/drafts/${await createDraft(trial, message)}`;
      const draft = z.object({ message: messageSchema }).parse((await trial.request({ url })).json());
      if (draft.message.threadId !== threadId) inconclusive('the draft did not join the thread');
      return (await orStatus(trial.request({ method: 'PUT', url, json: { message } }), 400)) !== 400;
    },
  },
  {
    id: 'gmail-page-tokens',
    assumption: 'A page token is a position, which deleting an earlier message does not shift',
    async holds(trial) {
      const own = await OwnMail.open(trial);
      for (let made = 0; made < 3; made++) await createDraft(trial, { raw: raw(own.mime()) });
      const list = async (query: string) =>
        pageSchema.parse(await get(trial, `/messages?labelIds=DRAFT&q=subject:${trial.tag}&${query}`));
      const listed = (count: number) =>
        trial.poll(async () => {
          const { messages } = await list('maxResults=5');
          return messages.length === count && messages;
        });
      const [first, second] = (await listed(3)) ?? [];
      if (!first || !second || (await own.find('drafts')).length !== 3) inconclusive('the drafts were not listed');
      const token = z.string().parse((await list('maxResults=1')).nextPageToken);
      await own.mail.delete(first.id);
      if (!(await listed(2))) inconclusive('the deleted draft was still listed');
      return (await list(`maxResults=1&pageToken=${encodeURIComponent(token)}`)).messages[0]?.id === second.id;
    },
  },
  {
    id: 'gmail-history-filter',
    assumption: 'The history for a label leaves out that a message lost it',
    holds: async (trial) => (await (await unstar(trial)).look('&labelId=STARRED')) === undefined,
  },
  {
    id: 'gmail-history-labels',
    assumption: "History records show a message's labels",
    holds: async (trial) => (await unstar(trial)).change.message.labelIds !== undefined,
  },
  {
    id: 'gmail-metadata-scope',
    assumption: 'gmail.metadata blocks searches even beside a wider scope',
    async holds(trial) {
      const has = (pattern: RegExp): boolean => trial.account.scopes?.some((scope) => pattern.test(scope)) ?? false;
      if (!has(/gmail\.metadata$/) || !has(/gmail\.(readonly|modify)$|mail\.google\.com/))
        inconclusive('it takes a sign-in with gmail.metadata and gmail.readonly');
      // Shows that a 403 is about the search, and not about the account.
      await get(trial, '/messages?maxResults=1');
      return (await orStatus(trial.request({ url: `${ME}/messages?q=${trial.tag}` }), 403)) === 403;
    },
  },
];
