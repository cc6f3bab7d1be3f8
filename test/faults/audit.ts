import type { Job, Outbox } from 'posthorn/outbox';
import type { Sandbox } from 'posthorn/sandbox';
import { type Order, REFUSED } from './workload.js';

/** One order, as the outbox reports it and as the vendors saw it. */
export interface Finding {
  order: Order;
  job: Job | undefined;
  /** Every one of its messages or posts arrived. */
  delivered: boolean;
  /** Every recipient that the job calls `unknown` has it. */
  doubtfulArrived: boolean;
  /** It left from a mailbox that it was not queued for. */
  wrongMailbox: boolean;
  /** The job says of a recipient what is not so. */
  misreported: boolean;
  /** Arrivals beyond the first. */
  duplicates: number;
  /** A file differs, or a post of a thread answers the wrong post. */
  garbled: boolean;
}

function groupBy<T>(items: readonly T[], keyOf: (item: T) => string) {
  const groups = new Map<string, T[]>();
  for (const item of items) groups.set(keyOf(item), [...(groups.get(keyOf(item)) ?? []), item]);
  return groups;
}

export async function audit(orders: Order[], outbox: Outbox, box: Sandbox): Promise<Finding[]> {
  const jobs = new Map<string | undefined, Job>();
  let cursor: string | undefined;
  do {
    const page = await outbox.list({ limit: 1000, cursor });
    for (const job of page.items) jobs.set(job.key, job);
    cursor = page.cursor;
  } while (cursor);
  const mail = groupBy(box.mail, ({ subject }) => subject);
  const posts = groupBy(box.posts, ({ text }) => text);
  return orders.map((order) => {
    const { key, texts, file, recipients } = order;
    const job = jobs.get(key);
    const copiesFor = (address) => (mail.get(key) ?? []).filter((one) => one.recipients.includes(address)).length;
    const arrivals = recipients?.map(copiesFor) ?? texts.map((text) => (posts.get(text) ?? []).length);
    const delivered = arrivals.every((count) => count > 0);
    const outcomes = job?.recipients ?? [];
    const chain = texts.flatMap((text) => posts.get(text)?.slice(0, 1) ?? []);
    return {
      order,
      job,
      delivered,
      doubtfulArrived: recipients
        ? outcomes.every(({ address, state }) => state !== 'unknown' || copiesFor(address) > 0)
        : delivered,
      wrongMailbox: (mail.get(key) ?? []).some(({ from }) => from.startsWith('stranger@')),
      misreported: outcomes.some(({ address, state }) =>
        state === 'accepted' ? copiesFor(address) === 0 : state === 'refused' && address !== REFUSED,
      ),
      duplicates: arrivals.reduce((sum, count) => sum + Math.max(0, count - 1), 0),
      garbled:
        chain.some((post, index) => post.replyTo !== chain[index - 1]?.id) ||
        (mail.get(key) ?? []).some(({ attachments }) => file && !attachments[0]?.content.equals(file)),
    };
  });
}

/** It did not arrive, and the outbox does not say that it needs a person. */
export const isLost = ({ delivered, job }: Finding) => !delivered && job?.state !== 'unknown';

/** It arrived and could be looked up, yet it is not `sent`. With no way to look, `unknown` is right too, as
 * it is after several transactions, whose copies in Sent look alike. */
export const isUnconfirmed = ({ delivered, job, order }: Finding) =>
  delivered && job?.state !== 'sent' && !((order.sender.blind || isPartial(order)) && job?.state === 'unknown');

const isPartial = ({ recipients = [] }: Order) => recipients.length > 1;

export function tally(findings: Finding[]) {
  const count = (test: (finding: Finding) => boolean) => findings.filter(test).length;
  return {
    jobs: findings.length,
    sent: count(({ job }) => job?.state === 'sent'),
    'unknown, arrived': count(({ job, delivered }) => job?.state === 'unknown' && delivered),
    'unknown, did not': count(({ job, delivered }) => job?.state === 'unknown' && !delivered),
    duplicates: findings.reduce((sum, { duplicates }) => sum + duplicates, 0),
    lost: count(isLost),
    'wrong mailbox': count(({ wrongMailbox }) => wrongMailbox),
    'partly refused': count(({ order }) => isPartial(order)),
    unconfirmed: count(isUnconfirmed),
  };
}

export function problemsIn(findings: Finding[]): string[] {
  return findings.flatMap((finding) => {
    const { order, job, duplicates, garbled, wrongMailbox, misreported } = finding;
    const faults = {
      duplicated: duplicates,
      garbled,
      'from the wrong mailbox': wrongMailbox,
      misreported,
      lost: isLost(finding),
      unconfirmed: isUnconfirmed(finding),
    };
    return Object.entries(faults)
      .filter(([, found]) => found)
      .map(([name]) => `${order.key} of ${order.sender.name} is ${name}: ${JSON.stringify(job)}`);
  });
}
