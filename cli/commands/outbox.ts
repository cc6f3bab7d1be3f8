import { Argument, type Command, Option } from 'commander';
import type { Job, JobQuery, JobSelection, JobState, Outbox, OutboxEvent } from '../../plugins/outbox/index.js';
import { type Cli, interrupted } from '../context/cli.js';
import type { CommandContext } from '../context/command-context.js';
import { badArguments } from '../errors.js';
import { EXIT } from '../exit.js';
import { renderLine } from '../terminal/render.js';

const STATES: readonly JobState[] = ['queued', 'sending', 'sent', 'failed', 'unknown', 'cancelled'];
const REPORTED: readonly OutboxEvent[] = ['retrying', 'parked', 'sent', 'failed', 'unknown', 'refused'];

export function addOutbox(program: Command, cli: Cli): void {
  const parent = program.command('outbox').description('Send and manage queued mail and posts');
  parent.helpGroup('Services:');

  const list = parent.command('list').description('List jobs, newest first');
  list.addOption(new Option('--state <state>', 'Only jobs in this state').choices(STATES));
  list.option('--account <name>', "Only this account's jobs").option('--key <text>', 'Only this idempotency key');
  list.option('--limit <number>', 'How many jobs to list, up to 1000 (default: 100)', Number);
  list.option('--cursor <text>', 'The cursor from the previous page');
  cli.action(list, async ({ horn, output }) => {
    const { state, account, key, limit, cursor } = list.opts<JobQuery>();
    const page = await horn.outbox.list({ state, account, key, limit, cursor });
    if (output.json) await output.table(page.items, 'No jobs.');
    else
      await output.table(page.items.map(toRow), 'No jobs.', ['createdAt', 'account', 'state', 'to', 'subject', 'id']);
    if (page.cursor) output.note(`There are more: --cursor ${page.cursor}`);
  });

  const show = parent.command('show <id>').description('Show a job by its id, the start of its id, or its key');
  cli.action(show, async ({ horn, output }) => output.result(await horn.outbox.get(show.args[0] ?? '')));

  const run = parent.command('run').description('Send due jobs, confirm interrupted ones, and exit');
  run.option('--watch', 'Keep running, and send jobs as they fall due');
  cli.action(run, (context) => runOutbox(context, run.opts<{ watch?: boolean }>().watch === true));

  const retry = parent.command('retry [id]').description('Retry jobs now; an unknown job may then arrive twice');
  addChange(retry, cli, {
    states: ['failed', 'queued', 'unknown'],
    done: 'Retried',
    one: (outbox, id) => outbox.retry(id),
    many: (outbox, selection) => outbox.retryMany(selection),
  });
  addChange(parent.command('cancel [id]').description('Cancel queued or failed jobs'), cli, {
    states: ['queued', 'failed'],
    done: 'Cancelled',
    one: (outbox, id) => outbox.cancel(id),
    many: (outbox, selection) => outbox.cancelMany(selection),
  });

  const resolve = parent.command('resolve <id>').description('Mark an unknown job as sent or failed');
  resolve.addArgument(new Argument('<outcome>', 'What happened to it').choices(['sent', 'failed']));
  cli.action(resolve, async ({ horn, output }) => {
    const [id = '', outcome] = resolve.args;
    const job = await horn.outbox.resolve(id, outcome === 'sent' ? 'sent' : 'failed');
    output.result(job, `Job ${job.id} is ${job.state}.`);
  });
}

interface Change<State extends JobState> {
  states: readonly State[];
  done: string;
  one(outbox: Outbox, id: string): Promise<Job>;
  many(outbox: Outbox, selection: JobSelection<State>): Promise<{ count: number }>;
}

/** A command that changes one job, or all jobs in a state. */
function addChange<State extends JobState>(command: Command, cli: Cli, change: Change<State>): void {
  command.addOption(new Option('--state <state>', 'Instead of an id: every job in this state').choices(change.states));
  command.option('--account <name>', "With --state: only this account's jobs");
  cli.action(command, async ({ horn: { outbox }, output }) => {
    const [id] = command.args;
    const { state, account } = command.opts<JobSelection<State>>();
    if (id !== undefined && state === undefined && account === undefined) {
      const job = await change.one(outbox, id);
      return output.result(job, `Job ${job.id} is ${job.state}.`);
    }
    if (id !== undefined || state === undefined) {
      const hint = `For example: posthorn outbox ${command.name()} --state ${change.states[0]} --account work`;
      throw badArguments('Name either one job, or many with --state', hint);
    }
    const { count } = await change.many(outbox, { state, account });
    return output.result({ count }, `${change.done} ${count} ${count === 1 ? 'job' : 'jobs'}.`);
  });
}

function toRow({ createdAt, account, operation, state, waitingFor, recipients = [], subject, id }: Job): object {
  const refused = recipients.filter((recipient) => recipient.state === 'refused').length;
  const detail = waitingFor ?? (state === 'sent' && refused > 0 ? `${refused} refused` : undefined);
  return {
    createdAt,
    account,
    state: detail ? `${state}: ${detail}` : state,
    to: recipients.map(({ address }) => address).join(', '),
    subject: subject ?? `(${operation})`,
    id,
  };
}

/** The error of a job, or else the recipients that it did not reach. */
function reasonOf({ error, recipients = [] }: Job, event: OutboxEvent): string {
  if (event !== 'refused') return error ? `: ${error.message}` : '';
  const refused = recipients.filter(({ state }) => state === 'refused');
  return `: ${refused.map(({ address, reason }) => `${address} (${reason})`).join(', ')}`;
}

async function runOutbox({ horn: { outbox }, output, signal }: CommandContext, watch: boolean): Promise<number> {
  const seen = new Set<OutboxEvent>();
  for (const event of REPORTED) {
    outbox.on(event, ({ job }) => {
      seen.add(event);
      const reason = reasonOf(job, event);
      output.event(
        output.json ? { event, job } : `${event.padEnd(8)} ${job.id} ${job.account} ${job.operation}${reason}`,
      );
    });
  }
  if (watch) await outbox.start();
  await (watch ? interrupted(signal) : Promise.race([interrupted(signal), outbox.drain()]));
  // Deliveries under way are left to finish, since aborting them would make their outcome unknown.
  await outbox.stop();
  const counts = Object.entries(await outbox.counts()).filter(([, count]) => count > 0);
  if (!output.json) output.note(`In the outbox: ${renderLine(Object.fromEntries(counts)) || 'nothing'}`);
  if (watch) return EXIT.ok;
  const waiting = await outbox.waiting();
  if (!output.json) for (const row of waiting) output.note(`Waiting: ${renderLine(row)}`);
  if (seen.has('unknown')) return EXIT.unknown;
  if (seen.has('failed')) return EXIT.failed;
  const reasons = waiting.map(({ waitingFor }) => waitingFor);
  if (reasons.includes('login') || reasons.includes('mailbox')) return EXIT.signIn;
  return reasons.includes('account') ? EXIT.temporary : EXIT.ok;
}
