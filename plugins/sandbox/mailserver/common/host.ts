import { setTimeout as sleep } from 'node:timers/promises';
import type { Fault, Harness, Label, LoggedRequest, Mailboxes } from '../../harness/index.js';
import type { Mailbox } from './mailbox.js';
import type { MailserverQuirks } from './quirks.js';

/** What the three protocols share. */
export interface Host {
  readonly harness: Harness;
  readonly quirks: MailserverQuirks;
  readonly mailboxes: Mailboxes<Mailbox>;
}

export type Security = 'none' | 'starttls' | 'tls';

/** A command, as faults and the request log see it. */
export interface Step {
  readonly protocol: 'SMTP' | 'IMAP' | 'POP3';
  /** Never with credentials. */
  readonly command: string;
  readonly labels: readonly string[];
}

export interface Answer {
  /** SMTP's code. IMAP and POP3 have none, so they log 200, 400 or, for a fault, 503. */
  readonly status: number;
  readonly text: string;
}

export type Outcome = Answer | 'drop' | 'hang';

/** A step on the way to the real work, which a fault meets only by `match`. */
export const setup = (...labels: Label<'mailserver'>[]): string[] => ['setup', ...labels];

/** Does a command's work by way of the faults and the log. */
export async function perform(
  { harness }: Host,
  { protocol, command, labels }: Step,
  work: () => Outcome | Promise<Outcome>,
  faultReply: (fault: Fault) => Outcome,
): Promise<Outcome> {
  const url = command.slice(0, 1000);
  const fault = harness.faults.take({ service: 'mailserver', labels, target: `${protocol} ${url}` });
  const entry: LoggedRequest = {
    service: 'mailserver',
    method: protocol,
    url,
    headers: {},
    body: '',
    bodyBytes: 0,
    status: 0,
    labels,
    batched: false,
    ...(fault && { fault: fault.fault }),
  };
  harness.log(entry);

  async function decide(): Promise<Outcome> {
    if (fault?.fault === 'delay') await sleep(fault.delayMs ?? 1000, undefined, { signal: harness.closing });
    if (!fault || fault.fault === 'delay') return work();
    if (fault.fault.startsWith('accept-')) await work();
    if (fault.fault.endsWith('drop')) return 'drop';
    return fault.fault.endsWith('hang') ? 'hang' : faultReply(fault);
  }

  const outcome = await decide();
  if (typeof outcome !== 'string') entry.status = outcome.status;
  return outcome;
}
