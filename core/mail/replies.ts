import { PosthornError } from '../errors/posthorn-error.js';
import { type Address, splitAddresses, wireAddress } from './address.js';
import type { MailReceipt } from './contract.js';
import type { MailMessage } from './incoming.js';
import type { OutgoingMail } from './outgoing.js';
import { inThread, oneLine } from './thread.js';

/** A message that is ready to send, and those whom it should go to but cannot. */
export interface Answer {
  message: OutgoingMail;
  rejected: MailReceipt['rejected'];
}

const keyOf = (address: string): string => (wireAddress(address) ?? address).toLowerCase();

const deliveredTo = ({ headers }: MailMessage): Address[] =>
  headers.flatMap(({ name, value }) => (/^(?:delivered|x-original)-to$/.test(name) ? splitAddresses(value) : []));

/** Mailers write such words where they have nobody to name. */
const isPerson = ({ name, address }: Address): boolean =>
  address.includes('@') || !/^$|undisclosed|unlisted|recipient/i.test(address || name);

/** The mailbox's address that wrote the original, or else the one that it was written to. */
function senderFor(original: MailMessage, senders: readonly Address[], isOwnMessage: boolean): Address | undefined {
  const author = original.from ? [original.from] : [];
  return [isOwnMessage ? author : [], original.to, original.cc, deliveredTo(original)]
    .map((people) => new Set(people.map(({ address }) => keyOf(address))))
    .map((keys) => senders.find(({ address }) => keys.has(keyOf(address))))
    .find((sender) => sender !== undefined);
}

function recipientsFor(
  original: MailMessage,
  isOwn: (person: Address) => boolean,
  all: boolean,
): { to: Address[]; cc: Address[]; isOwnMessage: boolean } {
  const others = (people: readonly Address[]): Address[] => people.filter((one) => isPerson(one) && !isOwn(one));
  const [from, to, cc] = [original.from ? [original.from] : [], others(original.to), others(original.cc)];
  const replyTo = original.replyTo.filter(isPerson);
  // A contact form also writes from the mailbox's address, but it writes to the mailbox and names the visitor in Reply-To.
  const wasReceived = to.length + cc.length === 0 || [...original.to, ...deliveredTo(original)].some(isOwn);
  const isOwnMessage = from.some(isOwn) && !(wasReceived && others(replyTo).length > 0);
  if (isOwnMessage) {
    // A reply to one's own message follows up with those whom it went to.
    const first = [to, cc, original.to.filter(isPerson)].find((people) => people.length > 0) ?? [];
    return { to: first, cc: all ? cc : [], isOwnMessage };
  }
  const authors = replyTo.some(({ address }) => wireAddress(address)) ? replyTo : [...replyTo, ...from];
  if (!all) return { to: authors, cc: [], isOwnMessage };
  return { to: [...(others(authors).length > 0 ? others(authors) : authors), ...to], cc, isOwnMessage };
}

/** A reply as a mail program would address it. `senders` are the addresses that the mailbox may send as, beside `self`. */
export function replyMessage(
  original: MailMessage,
  reply: OutgoingMail,
  { self, senders, all }: { self: string | undefined; senders: readonly Address[]; all: boolean },
): Answer {
  const own = new Set(
    [self, reply.from?.address, ...senders.map(({ address }) => address)].flatMap((address) =>
      address ? keyOf(address) : [],
    ),
  );
  const found = recipientsFor(original, ({ address }) => own.has(keyOf(address)), all);
  const rejected: Answer['rejected'] = [];
  const seen = new Set<string>();
  const usable = (people: readonly Address[]): Address[] =>
    people.flatMap(({ name, address }) => {
      const [wire, key] = [wireAddress(address), keyOf(address || name)];
      if (seen.has(key)) return [];
      seen.add(key);
      if (wire) return [{ name: oneLine(name), address: wire }];
      rejected.push({
        address: oneLine(address || name),
        reason: 'The original gives no valid mail address for this recipient',
      });
      return [];
    });
  // An empty list replaces the recipients like any other, unless it leaves nobody, as a form's blank fields would.
  const isBlank = reply.to?.length === 0 && !(reply.cc ?? found.cc).length && !reply.bcc?.length;
  const given = isBlank ? { to: undefined, cc: undefined } : reply;
  const to = usable(given.to ?? found.to);
  const cc = given.cc ?? usable(found.cc);
  const [first] = rejected;
  if (first && to.length + cc.length + (reply.bcc?.length ?? 0) === 0) {
    throw new PosthornError(
      'invalid-input',
      `The reply has no recipient: ${JSON.stringify(first.address)} is not a valid mail address`,
      { hint: 'Give to.' },
    );
  }
  const thread = inThread(original, 'Re');
  const from = reply.from ?? senderFor(original, senders, found.isOwnMessage);
  return { message: { ...reply, ...thread, subject: reply.subject || thread.subject, from, to, cc }, rejected };
}
