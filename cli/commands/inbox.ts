import { setImmediate as nextTick } from 'node:timers/promises';
import type { Command } from 'commander';
import type { FailedEvent, FollowedAccount, Inbox, InboxEvent } from '../../plugins/inbox/index.js';
import { type Cli, interrupted } from '../context/cli.js';
import { type CommandContext, hasPlugin, notBuiltIn } from '../context/command-context.js';
import { badArguments } from '../errors.js';
import { isRow, renderLine } from '../terminal/render.js';

export function inboxOf({ horn }: CommandContext): Inbox {
  if (hasPlugin<{ inbox: Inbox }>(horn, 'inbox', 'follow')) return horn.inbox;
  throw notBuiltIn('inbox');
}

export function addInbox(program: Command, cli: Cli): void {
  const parent = program.command('inbox').description('Follow accounts, and receive their new mail and mentions');
  parent.helpGroup('Services:');

  const follow = parent.command('follow <account>').description('Follow an account from this moment');
  follow.option('--folder <name>', "A mail folder's role, name or id (default: the inbox)");
  cli.action(follow, async (context) => {
    const { horn, sandbox, output, signal } = context;
    const [account = ''] = follow.args;
    const { folder } = follow.opts<{ folder?: string }>();
    await sandbox?.ensureAccount(horn.accounts, account, 'google');
    const followed = await inboxOf(context).follow(account, { folder, signal });
    output.result(followed, `Following ${account}. "posthorn inbox run" shows what arrives.`);
  });

  const unfollow = parent.command('unfollow <account>').description('Stop following an account');
  cli.action(unfollow, async (context) => {
    const [account = ''] = unfollow.args;
    const unfollowed = await inboxOf(context).unfollow(account);
    const text = unfollowed ? `No longer following ${account}.` : `${account} was not followed.`;
    context.output.result({ account, unfollowed }, text);
  });

  cli.action(parent.command('list').description('List the followed accounts'), async (context) => {
    const { output } = context;
    const followed = await inboxOf(context).list();
    const none = 'No account is followed. "posthorn inbox follow" follows one.';
    const columns = ['account', 'provider', 'folder', 'state', 'pushUntil', 'problem'];
    await output.table(output.json ? followed : followed.map(followedRow), none, columns);
  });

  const run = parent
    .command('run')
    .description('Print each event until interrupted; a printed event counts as handled');
  cli.action(run, runInbox);

  const failed = parent.command('failed').description('List the events that kept failing and were set aside');
  failed.option('--account <name>', "Only this account's events");
  cli.action(failed, async (context) => {
    const { output } = context;
    const events = await inboxOf(context).failed({ account: failed.opts<{ account?: string }>().account });
    const columns = ['failedAt', 'account', 'event', 'error', 'id'];
    await output.table(output.json ? events : events.map(failedRow), 'No event is set aside.', columns);
  });

  const retry = parent.command('retry [id]').description('Have the running inbox try events that were set aside');
  addChange(retry, cli, 'retry', 'Queued');
  addChange(parent.command('discard [id]').description('Delete events that were set aside'), cli, 'discard', 'Deleted');
}

/** A command that changes one event that was set aside, or many. */
function addChange(command: Command, cli: Cli, change: 'retry' | 'discard', done: string): void {
  command.option('--all', 'Instead of an id: every such event');
  command.option('--account <name>', "With --all: only this account's events");
  cli.action(command, async (context) => {
    const inbox = inboxOf(context);
    const { all, account } = command.opts<{ all?: boolean; account?: string }>();
    if (all ? command.args.length > 0 : command.args.length === 0 || account !== undefined) {
      throw badArguments('Name either one event, or many with --all', '"posthorn inbox failed" lists their ids.');
    }
    const ids = all ? (await inbox.failed({ account })).map(({ id }) => id) : command.args;
    for (const id of ids) await inbox[change](id);
    context.output.result({ count: ids.length }, `${done} ${ids.length} ${ids.length === 1 ? 'event' : 'events'}.`);
  });
}

async function runInbox(context: CommandContext): Promise<void> {
  const { output, signal } = context;
  const inbox = inboxOf(context);
  await inbox.start(async (event) => {
    output.event(output.json ? event : `${event.type.padEnd(7)} ${event.account}  ${summaryOf(event)}`);
    // An event that a closed pipe or a full disk did not take must come again.
    await new Promise((resolve) => process.stdout.write('', resolve));
    await nextTick();
    signal.throwIfAborted();
  });
  if (!output.json) {
    const { length } = await inbox.list();
    output.note(`Following ${length} ${length === 1 ? 'account' : 'accounts'}. Ctrl-C stops.`);
  }
  await interrupted(signal);
  await inbox.stop();
}

/** A mail's sender and subject, or a post's author and text, on one line. */
function summaryOf(event: InboxEvent): string {
  if (event.type === 'gap') return renderLine(event.item.reason);
  const { id, from, subject, text, author, authorId } = event.item;
  const sender = isRow(author) && author.username ? `@${renderLine(author.username)}` : (from ?? authorId);
  return [sender, subject ?? text].map(renderLine).filter(Boolean).join('  ') || renderLine(id);
}

function followedRow({ subscribedUntil, error, pushError, ...followed }: FollowedAccount): object {
  return { ...followed, pushUntil: subscribedUntil, problem: (error ?? pushError)?.message };
}

function failedRow({ failedAt, account, event, error, retrying, id }: FailedEvent): object {
  return { failedAt, account, event: summaryOf(event), error: `${retrying ? '(retrying) ' : ''}${error.message}`, id };
}
