import type { Inbox } from '../../inbox/index.js';
import type { Outbox } from '../../outbox/index.js';
import type { AccountDirectory } from '../access/index.js';
import type { Hosts } from '../hosts/index.js';
import type { Gauge } from './metrics.js';

/** What an operator would be alerted by. There are no `hosts` when only the handler is in use. */
export async function gaugesOf(
  directory: AccountDirectory,
  outbox: Outbox,
  hosts: Hosts | undefined,
): Promise<Gauge[]> {
  const [jobs, waiting, accounts] = await Promise.all([outbox.counts(), outbox.waiting(), directory.countByStatus()]);
  const reasons = { 'rate-limit': 0, login: 0, network: 0, account: 0, mailbox: 0 };
  for (const { waitingFor } of waiting) reasons[waitingFor]++;
  return [
    {
      name: 'posthorn_outbox_jobs',
      help: 'Jobs in the outbox, by state.',
      samples: Object.entries(jobs).map(([state, count]) => [{ state }, count]),
    },
    {
      name: 'posthorn_outbox_waiting_accounts',
      help: 'Accounts whose jobs cannot go out for now, by reason.',
      samples: Object.entries(reasons).map(([reason, count]) => [{ reason }, count]),
    },
    {
      name: 'posthorn_accounts',
      help: 'Accounts, by status.',
      samples: Object.entries(accounts).map(([status, count]) => [{ status }, count]),
    },
    {
      name: 'posthorn_connections',
      help: 'Open connections, on all hosts.',
      samples: hosts ? [[{}, hosts.connectionCount]] : [],
    },
    {
      name: 'posthorn_certificate_expiry_timestamp_seconds',
      help: 'When the certificate of each host ends.',
      samples: (hosts?.report.hosts ?? []).flatMap(({ tag, certificate }) =>
        certificate ? [[{ host: tag }, certificate.notAfter.getTime() / 1000] as const] : [],
      ),
    },
  ];
}

export async function inboxGauges(inbox: Inbox | undefined): Promise<Gauge[]> {
  if (!inbox) return [];
  const [followed, failed] = await Promise.all([inbox.list(), inbox.failed()]);
  const states = { following: 0, retrying: 0, 'login-required': 0 };
  const push = { subscribed: 0, failing: 0, none: 0 };
  for (const { state, subscribedUntil, pushError } of followed) {
    states[state]++;
    push[pushError ? 'failing' : subscribedUntil ? 'subscribed' : 'none']++;
  }
  return [
    {
      name: 'posthorn_inbox_accounts',
      help: 'Followed accounts, by state.',
      samples: Object.entries(states).map(([state, count]) => [{ state }, count]),
    },
    {
      name: 'posthorn_inbox_push_accounts',
      help: 'Followed accounts, by the state of their push subscription.',
      samples: Object.entries(push).map(([state, count]) => [{ state }, count]),
    },
    {
      name: 'posthorn_inbox_failed_events',
      help: 'Events that kept failing and were set aside.',
      samples: [[{}, failed.length]],
    },
  ];
}
