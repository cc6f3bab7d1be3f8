import { ByteSource, type PluginHost, PosthornError } from '../../../core/index.js';
import { activeKeys, changedMailboxes, type Limits, mayRun } from '../access/index.js';
import { type Hosts, messageOf, type Problem } from '../hosts/index.js';
import { findSend, inputOf, trial } from './relay.js';

/** As large as a scan of some pages, and within what every service takes. */
const scanBytes = 10 * 1024 * 1024;

/** What the gateway would refuse, of the accounts that its hosts and keys name. These can change while it runs, so only warnings. */
export async function smtpProblems(hosts: Hosts, host: PluginHost, limits: Limits): Promise<Problem[]> {
  const gateways = hosts.config.hosts.filter(({ protocol }) => protocol === 'smtp');
  if (gateways.length === 0) return [];
  const problems: Problem[] = [];
  const keys = await activeKeys(host.vault).catch((error: unknown) => {
    problems.push({ level: 'warning', message: `The API keys cannot be read: ${messageOf(error)}` });
    return [];
  });
  const senders = keys.filter((key) => mayRun(key, 'send'));
  const size = Math.min(scanBytes, limits.maxRequestBytes);
  for (const { account: ofHost, tag } of gateways) {
    for (const account of ofHost ? [ofHost] : new Set(senders.flatMap((key) => key.accounts))) {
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
    operations.validate(account, 'send', inputOf(raw, undefined, trial.to));
  let consequence = 'No mail can be relayed';
  try {
    await findSend(operations, account);
    await tryWith(trial.head);
    if ((await accounts.get(account))?.status === 'login-required') {
      return { message: `Mail through "${account}" will wait until it is signed in again` };
    }
    consequence = `Large messages through "${account}" will be refused`;
    await tryWith({ content: blankMessage(size) });
    return undefined;
  } catch (error) {
    return {
      message: `${consequence}: ${messageOf(error)}`,
      hint: error instanceof PosthornError ? error.hint : undefined,
    };
  }
}

/** Its bytes are made only if they are read. */
const blankMessage = (size: number): ByteSource =>
  new ByteSource({
    size,
    async *read(start, end) {
      const bytes = Buffer.alloc(end - start, '\r\n');
      bytes.write(trial.head.slice(start));
      yield bytes;
    },
  });
