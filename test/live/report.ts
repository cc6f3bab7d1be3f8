import type { Account } from 'posthorn';
import { gmailProbes } from './gmail.js';
import { graphProbes } from './graph.js';
import type { Finding, Probe } from './probe.js';
import { smtpProbes } from './smtp.js';
import { xProbes } from './x.js';

/** A way to a service, under a name that tells nothing of the account. */
export interface Route {
  readonly name: string;
  readonly probes: readonly Probe[];
}

export function routeOf({ provider, settings }: Account): Route {
  const isRest = (settings.transport ?? 'rest') === 'rest';
  if (provider === 'twitter') return { name: 'X', probes: xProbes };
  if (provider === 'mailserver') return { name: 'A mail server', probes: smtpProbes };
  if (provider === 'google')
    return isRest ? { name: 'Gmail API', probes: gmailProbes } : { name: 'Gmail over SMTP', probes: smtpProbes };
  if (provider === 'microsoft')
    return isRest ? { name: 'Graph', probes: graphProbes } : { name: 'Microsoft over SMTP', probes: smtpProbes };
  return { name: 'Another provider', probes: [] };
}

/** One account's findings in Markdown. */
export function tableOf({ name }: Route, findings: readonly Finding[]): string {
  const rows = findings.map(({ id, assumption, result, reason, leftBehind }) => {
    const notes = [reason, leftBehind && `cleanup incomplete: ${leftBehind}`].filter(Boolean).join('; ');
    return `| ${id} | ${assumption} | ${result} | ${notes} |`;
  });
  return [`### ${name}`, '', '| Probe | Assumption | Result | Notes |', '| --- | --- | --- | --- |', ...rows, ''].join(
    '\n',
  );
}
