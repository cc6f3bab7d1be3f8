import { type PluginHost, PosthornError } from '../../../core/plugin-entry.js';
import { activeKeys, changedMailboxes, type Limits, mayRun } from '../access/index.js';
import { type Hosts, messageOf, type Problem } from '../hosts/index.js';
import { findSend, inputOf, sample } from './relay.js';

/** As large as a scan of some pages, and within what every service takes. */
const scanBytes = 5 * 1024 * 1024;
/** Of keys, and of each host's accounts, so that a start stays quick with thousands. */
const maxChecked = 50;

/** What the gateway would refuse, of the accounts that its hosts and keys name. These can change while it runs, so only warnings. */
export async function smtpProblems(hosts: Hosts, host: PluginHost, limits: Limits): Promise<Problem[]> {
  const gateways = hosts.config.hosts.filter(({ protocol }) => protocol === 'smtp');
  if (gateways.length === 0) return [];
  const problems: Problem[] = [];
  const keys = await activeKeys(host.vault).catch((error: unknown) => {
    problems.push({ level: 'warning', message: `The API keys cannot be read: ${messageOf(error)}` });
    return [];
  });
  const senders = keys.filter((key) => mayRun(key, 'send')).slice(0, maxChecked);
  const named = [...new Set(senders.flatMap((key) => key.accounts))].slice(0, maxChecked);
  const size = Math.min(scanBytes, limits.maxRequestBytes);
  for (const { account: ofHost, tag } of gateways) {
    for (const account of ofHost ? [ofHost] : named) {
      // A key may well be meant for HTTP, and for an account that is not mail.
      if (!ofHost && !(await findSend(host.operations, account).catch(() => undefined))) continue;
      const problem = await accountProblem(host, account, size);
      if (problem) problems.push({ level: 'warning', host: tag, ...problem });
    }
  }
  for (const key of senders) {
    for (const account of await changedMailboxes(host, key.record)) {
      const message = `The key "${key.name}" is refused for "${account}", which now leads to another mailbox`;
      problems.push({ level: 'warning', message, hint: 'Make a new key, or sign in to the earlier mailbox again.' });
    }
  }
  return problems;
}

async function accountProblem(
  { operations, accounts }: PluginHost,
  account: string,
  size: number,
): Promise<Pick<Problem, 'message' | 'hint'> | undefined> {
  const tryWith = (raw: unknown): Promise<void> =>
    operations.validate(account, 'send', inputOf(raw, undefined, sample.to));
  let consequence = 'No mail can be relayed';
  try {
    await findSend(operations, account);
    await tryWith(sample.head);
    if ((await accounts.get(account))?.status === 'login-required') {
      return { message: `Mail through "${account}" will wait until it is signed in again` };
    }
    consequence = `Large messages through "${account}" will be refused`;
    await tryWith(scanOf(size));
    return undefined;
  } catch (error) {
    return {
      message: `${consequence}: ${messageOf(error)}`,
      hint: error instanceof PosthornError ? error.hint : undefined,
    };
  }
}

/** A message of at most this size, nearly all of which is one file. */
function scanOf(size: number): Buffer {
  const head = [
    'Content-Type: multipart/mixed; boundary=b\r\n\r\n--b\r\n\r\nA scan\r\n--b',
    'Content-Type: application/pdf\r\nContent-Disposition: attachment; filename=scan.pdf',
    'Content-Transfer-Encoding: base64\r\n\r\n',
  ].join('\r\n');
  const line = `${'A'.repeat(76)}\r\n`;
  return Buffer.from(`${head}${line.repeat(Math.max(0, (size - head.length) / line.length - 1))}--b--\r\n`);
}
