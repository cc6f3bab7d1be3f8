import { type HttpResponse, z } from 'posthorn';
import { OwnMail } from './own-mail.js';
import { inconclusive, orStatus, type Probe, type RawRequest, type Trial } from './probe.js';

const messageSchema = z.object({
  id: z.string(),
  isDraft: z.boolean().optional(),
  from: z.object({ emailAddress: z.object({ address: z.string().nullish() }) }).nullish(),
  internetMessageHeaders: z.array(z.object({ name: z.string(), value: z.string() })).nullish(),
});
const listSchema = z.object({ value: z.array(messageSchema) });
const deltaSchema = z.object({ '@odata.nextLink': z.string().optional(), '@odata.deltaLink': z.string().optional() });

/** A request for a path in the mailbox, or for a link that Graph gave. */
function graph(trial: Trial, url: string, request: Omit<RawRequest, 'url'> = {}): Promise<HttpResponse> {
  const { grant, address = '' } = trial.account;
  const root = grant === 'app' ? `/v1.0/users/${encodeURIComponent(address)}` : '/v1.0/me';
  const headers = { prefer: 'IdType="ImmutableId"', ...request.headers };
  return trial.request({ ...request, url: url.startsWith('/') ? root + url : url, headers });
}

const postMime = (trial: Trial, path: string, mime: string): Promise<HttpResponse> =>
  graph(trial, path, {
    method: 'POST',
    headers: { 'content-type': 'text/plain' },
    body: Buffer.from(mime).toString('base64'),
  });

const pathOf = (id: string): string => `/messages/${encodeURIComponent(id)}`;
const createDraft = async (trial: Trial, mime: string) =>
  messageSchema.parse((await postMime(trial, '/messages', mime)).json());
const sendDraft = (trial: Trial, id: string): Promise<HttpResponse> =>
  graph(trial, `${pathOf(id)}/send`, { method: 'POST', body: '' });

async function sendThroughDraft(trial: Trial): Promise<{ own: OwnMail; id: string }> {
  const own = await OwnMail.open(trial);
  const { id } = await createDraft(trial, own.mime());
  await own.submit(() => sendDraft(trial, id));
  return { own, id };
}

async function sendMail(trial: Trial, headers?: Record<string, string>, body?: string): Promise<OwnMail> {
  const own = await OwnMail.open(trial);
  await own.submit(() => postMime(trial, '/sendMail', own.mime(headers, body)));
  return own;
}

const searchInbox = async (trial: Trial, option: string, value: string) =>
  listSchema.parse((await graph(trial, `/mailFolders/inbox/messages?${option}=${encodeURIComponent(value)}`)).json())
    .value;

const ALTERNATIVES = { 'Content-Type': 'multipart/alternative; boundary=part' };
const textAnd = (type: string, content: string): string =>
  `--part\r\nContent-Type: text/plain\r\n\r\nA test.\r\n--part\r\nContent-Type: ${type}\r\n\r\n${content}\r\n--part--`;

const invitation = (uid: string, address: string): string =>
  [
    'BEGIN:VCALENDAR\r\nVERSION:2.0\r\nPRODID:-//Posthorn//Probe//EN\r\nMETHOD:REQUEST\r\nBEGIN:VEVENT',
    `UID:${uid}\r\nDTSTAMP:20200101T000000Z\r\nDTSTART:20200101T000000Z\r\nSUMMARY:Posthorn ${uid}`,
    `ORGANIZER:mailto:${address}\r\nATTENDEE:mailto:${address}\r\nEND:VEVENT\r\nEND:VCALENDAR`,
  ].join('\r\n');

/** Reads a round of delta to its end, and gives the link for the next. */
async function deltaRound(trial: Trial, link: string): Promise<string> {
  const page = deltaSchema.parse((await graph(trial, link)).json());
  return page['@odata.deltaLink'] ?? deltaRound(trial, z.string().parse(page['@odata.nextLink']));
}

/** Polls ten times, with the first delta link or with each newest one. Gives the status if the first is then refused. */
async function refusalOfFirstLink(trial: Trial, pollWith: 'first' | 'newest'): Promise<number | undefined> {
  const filter = encodeURIComponent(`receivedDateTime ge ${new Date().toISOString()}`);
  const first = await deltaRound(trial, `/mailFolders/drafts/messages/delta?$select=id&$filter=${filter}`);
  let newest = await deltaRound(trial, first);
  for (let poll = 0; poll < 10; poll++) {
    if (pollWith === 'newest') newest = await deltaRound(trial, newest);
    else if (typeof (await orStatus(graph(trial, first), 400, 410)) === 'number') break;
  }
  const reply = await orStatus(graph(trial, first), 400, 410);
  return typeof reply === 'number' ? reply : undefined;
}

export const graphProbes: readonly Probe[] = [
  {
    id: 'graph-draft-once',
    assumption: 'A draft that is submitted twice goes out once',
    async holds(trial) {
      const { own, id } = await sendThroughDraft(trial);
      const again = await orStatus(sendDraft(trial, id), 400, 403, 404, 409, 412);
      await own.copyIn('inbox');
      if ((await own.countCopies()) > 1) return false;
      // Exchange hides a second copy with the same Message-ID from its own mailboxes, but not from others.
      return typeof again === 'number' || inconclusive('both submissions were accepted, and one copy showed');
    },
  },
  {
    id: 'graph-draft-state',
    assumption: 'A draft stops reading as one as soon as its submission is accepted',
    async holds(trial) {
      const { id } = await sendThroughDraft(trial);
      const reply = await orStatus(graph(trial, `${pathOf(id)}?$select=isDraft`), 404);
      return typeof reply === 'number' || messageSchema.parse(reply.json()).isDraft === false;
    },
  },
  {
    id: 'graph-sent-id',
    assumption: "The Sent copy has its draft's immutable id",
    async holds(trial) {
      const { own, id } = await sendThroughDraft(trial);
      return (await own.copyIn('sent')).id === id;
    },
  },
  {
    id: 'graph-sent-message-id',
    assumption: 'The Sent copy keeps the Message-ID',
    async holds(trial) {
      const messageId = `<${trial.tag}@posthorn.invalid>`;
      const own = await sendMail(trial, { 'Message-ID': messageId });
      return (await own.copyIn('sent')).messageId === messageId;
    },
  },
  {
    id: 'graph-sent-headers',
    assumption: 'The Sent copy keeps X- headers',
    async holds(trial) {
      const { id } = await (await sendMail(trial, { 'X-Posthorn-Id': trial.tag })).copyIn('sent');
      const copy = messageSchema.parse((await graph(trial, `${pathOf(id)}?$select=internetMessageHeaders`)).json());
      return (copy.internetMessageHeaders ?? []).some(({ name }) => name.toLowerCase() === 'x-posthorn-id');
    },
  },
  {
    id: 'graph-refusal',
    assumption: 'A 412 to a send, like every 4xx, means that nothing went out',
    noProbe: 'Exchange gives the 412 at random',
  },
  {
    id: 'graph-blocked',
    assumption: "A blocked Outlook.com account is known by the error's name, whatever the status",
    noProbe: 'it takes getting an account blocked',
  },
  {
    id: 'graph-mime-from',
    assumption: 'From in MIME is ignored',
    async holds(trial) {
      const other = 'probe@posthorn.invalid';
      // The draft is never sent.
      const { from } = await createDraft(trial, (await OwnMail.open(trial)).mime({ From: other }));
      return from?.emailAddress.address !== other;
    },
  },
  {
    id: 'graph-sender-filter',
    assumption: 'A filter with eq finds a sender of the same tenant',
    async holds(trial) {
      const own = await sendMail(trial);
      await own.copyIn('inbox');
      const bySubject = `subject eq '${own.subject}'`;
      const [copy] = await searchInbox(trial, '$filter', bySubject);
      if (!copy) inconclusive('a filter on the subject did not find the message');
      const bySender = `from/emailAddress/address eq '${own.address.replaceAll("'", "''")}'`;
      return (await searchInbox(trial, '$filter', `${bySubject} and ${bySender}`)).length > 0;
    },
  },
  {
    id: 'graph-search-ids',
    assumption: 'A search ignores the request for immutable ids',
    async holds(trial) {
      const { id } = await (await sendMail(trial)).copyIn('inbox');
      const found = await trial.poll(async () => (await searchInbox(trial, '$search', `"subject:${trial.tag}"`))[0]);
      return (found ?? inconclusive('the search did not find the message')).id !== id;
    },
  },
  {
    id: 'graph-search-reliable',
    assumption: 'Search is reliable on Outlook.com',
    noProbe: 'a search that fails now and then cannot be provoked',
  },
  {
    id: 'graph-delta-idle',
    assumption: 'Ten polls with one delta link do not age it',
    holds: async (trial) => (await refusalOfFirstLink(trial, 'first')) === undefined,
  },
  {
    id: 'graph-delta-expired',
    assumption: 'An old delta link is refused with 410, and not 400',
    holds: async (trial) =>
      ((await refusalOfFirstLink(trial, 'newest')) ?? inconclusive('a link ten rounds old was still valid')) === 410,
  },
  {
    id: 'graph-draft-edits',
    assumption: 'Headers and an invitation survive when a file and a sender are added to a MIME draft',
    async holds(trial) {
      const own = await OwnMail.open(trial);
      const body = textAnd('text/calendar; method=REQUEST', invitation(trial.tag, own.address));
      // The draft is never sent, as a delivered invitation would leave an event in the calendar.
      const path = pathOf(
        (await createDraft(trial, own.mime({ ...ALTERNATIVES, 'X-Posthorn-Id': trial.tag }, body))).id,
      );
      const isWhole = async (): Promise<boolean> => {
        const mime = (await graph(trial, `${path}/$value`)).text();
        return /^x-posthorn-id:/im.test(mime) && /^content-type:\s*text\/calendar/im.test(mime);
      };
      if (!(await isWhole())) inconclusive('the draft did not show them even before');
      const file = {
        '@odata.type': '#microsoft.graph.fileAttachment',
        name: 'probe.txt',
        contentBytes: btoa('A test.'),
      };
      await graph(trial, `${path}/attachments`, { method: 'POST', json: file });
      await graph(trial, path, { method: 'PATCH', json: { from: { emailAddress: { address: own.address } } } });
      return isWhole();
    },
  },
  {
    id: 'graph-alternatives',
    assumption: 'Exchange delivers an alternative that is no invitation',
    async holds(trial) {
      const own = await sendMail(trial, ALTERNATIVES, textAnd('text/markdown', '*A test.*'));
      const mime = await own.mail.get((await own.copyIn('inbox')).id, { format: 'raw' });
      return /^content-type:\s*text\/markdown/im.test(String(mime));
    },
  },
  {
    id: 'graph-reply-thread',
    assumption: "A MIME reply joins the original's thread",
    async holds(trial) {
      const own = await sendMail(trial);
      const original = await own.copyIn('inbox');
      const parent = z.string().parse(original.messageId);
      const headers = { Subject: `Re: ${own.subject}`, 'In-Reply-To': parent, References: parent };
      await own.submit(() => postMime(trial, '/sendMail', own.mime(headers)));
      const reply = await trial.poll(async () =>
        (await own.find('sent')).find(({ subject }) => subject !== own.subject),
      );
      return (reply ?? inconclusive('the reply did not show within two minutes')).threadId === original.threadId;
    },
  },
  {
    id: 'graph-sender',
    assumption: 'Exchange keeps a Sender that differs from From',
    noProbe: "it takes sending in another mailbox's name",
  },
  {
    id: 'graph-alias',
    assumption: 'Exchange puts the main address in the place of an alias that the tenant has not turned on',
    noProbe: "Graph does not show the tenant's setting",
  },
  {
    id: 'graph-answered',
    assumption: 'Outlook shows the answered mark that is set through extended properties',
    noProbe: 'it takes a person who looks at Outlook',
  },
];
