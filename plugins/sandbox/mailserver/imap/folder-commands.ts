import type { Host } from '../common/host.js';
import type { Folder, Mailbox } from '../common/mailbox.js';
import { bad, decodeName, encodeName, no, parseDate, quote, stringOf, stringsOf, type Value } from './syntax.js';
import { storeUids } from './unstored.js';
import type { View } from './view.js';

const OTHER_USERS = 'Other Users/';

export interface FolderCall {
  readonly host: Host;
  readonly view: View | undefined;
  readonly mailbox: Mailbox;
  readonly args: Value[];
  say(line: string): void;
}

export const systemFlags = ['\\Answered', '\\Flagged', '\\Deleted', '\\Seen', '\\Draft'];

export function parseFlags(value: Value | undefined): string[] {
  return stringsOf(value).map((flag) => {
    const system = systemFlags.find((known) => known.toLowerCase() === flag.toLowerCase());
    return system ?? (/^[\w$.:+-]+$/.test(flag) ? flag : bad('Invalid flag'));
  });
}

/** The folders that other users share, by the name that this one sees. */
function sharedWith({ host, mailbox }: FolderCall): Map<string, Folder> {
  const owners = host.quirks.sharedBy.map((address) => host.mailboxes.open(address)).filter((one) => one !== mailbox);
  return new Map(
    owners.flatMap(({ address, folders }) =>
      [...folders].map((folder): [string, Folder] => [`${OTHER_USERS}${address}/${folder.name}`, folder]),
    ),
  );
}

export function existing(call: FolderCall, value: Value | undefined, code = 'NONEXISTENT'): Folder {
  const name = decodeName(value);
  return call.mailbox.find(name) ?? sharedWith(call).get(name) ?? no(`[${code}] No such mailbox`);
}

function unused(mailbox: Mailbox, value: Value | undefined): string {
  const name = decodeName(value).replace(/\/$/, '');
  if (name.split('/').includes('')) no('[CANNOT] A mailbox needs a name');
  return mailbox.find(name) ? no('[ALREADYEXISTS] The mailbox exists') : name;
}

function ordinary(call: FolderCall): Folder {
  const { mailbox, args } = call;
  const folder = existing(call, args[0]);
  if (!mailbox.folders.has(folder)) no('[NOPERM] This mailbox belongs to another user');
  return folder === mailbox.inbox || folder.specialUse ? no('[CANNOT] This is a system mailbox') : folder;
}

const below = (mailbox: Mailbox, parent: Folder): Folder[] =>
  [...mailbox.folders].filter(({ name }) => name.startsWith(`${parent.name}/`));

function list(verb: string, call: FolderCall): undefined {
  const { host, mailbox, args, say } = call;
  const onlySpecial = Array.isArray(args[0]) && /special-use/i.test(String(args.shift()));
  if (args[1] === '') return void say(`* ${verb} (\\Noselect) "/" ""`);
  const pattern = (stringOf(args[0]) + stringOf(args[1]))
    .replace(/^inbox\b/i, 'INBOX')
    .replace(/[*%]+|\W/g, (sign) => (sign.includes('*') ? '.*' : sign.includes('%') ? '[^/]*' : `\\${sign}`));
  const visible = new Map([
    ...[...mailbox.folders].map((folder): [string, Folder] => [folder.name, folder]),
    ...sharedWith(call),
  ]);
  const parents = new Set([...visible.keys()].map((path) => path.slice(0, path.lastIndexOf('/') + 1)));
  for (const [path, folder] of visible) {
    const name = encodeName(path);
    const use = host.quirks.specialUse ? folder.specialUse : undefined;
    if (!new RegExp(`^${pattern}$`).test(name) || (onlySpecial && !use)) continue;
    const flags = [parents.has(`${path}/`) ? '\\HasChildren' : '\\HasNoChildren', use];
    say(`* ${verb} (${flags.filter(Boolean).join(' ')}) "/" ${quote(name)}`);
  }
}

function status(call: FolderCall): undefined {
  const { mailbox, args, say } = call;
  const folder = existing(call, args[0]);
  const { messages, uidNext, uidValidity } = folder;
  const name = mailbox.folders.has(folder) ? folder.name : decodeName(args[0]);
  const figures = new Map([
    ['MESSAGES', messages.length],
    ['RECENT', 0],
    ['UNSEEN', messages.filter(({ flags }) => !flags.has('\\Seen')).length],
    ['UIDNEXT', uidNext],
    ['UIDVALIDITY', uidValidity],
  ]);
  const items = stringsOf(args[1]).map((item) => item.toUpperCase());
  const pairs = items.map((item) => `${item} ${figures.get(item) ?? bad('Unknown STATUS item')}`);
  say(`* STATUS ${quote(encodeName(name))} (${pairs.join(' ')})`);
}

function append(call: FolderCall): string {
  const { host, view, args } = call;
  const folder = existing(call, args.shift(), 'TRYCREATE');
  if (host.quirks.examineRenumbers && view?.readOnly && view.folder === folder)
    no('Current box is selected READ-ONLY.');
  const raw = Buffer.from(stringOf(args.pop()), 'latin1');
  const flags = Array.isArray(args[0]) ? parseFlags(args.shift()) : [];
  const { uid } = folder.add(raw, flags, args.length > 0 ? parseDate(stringOf(args[0])) : undefined);
  storeUids(folder);
  return `[APPENDUID ${folder.uidValidity} ${uid}]`;
}

function rename(call: FolderCall): undefined {
  const { mailbox, args } = call;
  const folder = ordinary(call);
  const name = unused(mailbox, args[1]);
  for (const child of below(mailbox, folder)) child.name = name + child.name.slice(folder.name.length);
  folder.name = name;
  mailbox.open(name);
}

function remove(call: FolderCall): undefined {
  const { mailbox } = call;
  const folder = ordinary(call);
  if (below(mailbox, folder).length > 0) no('[HASCHILDREN] Delete the mailboxes inside it first');
  mailbox.folders.delete(folder);
  folder.remove(folder.messages);
}

function namespace({ host, say }: FolderCall): undefined {
  say(`* NAMESPACE (("" "/")) ${host.quirks.sharedBy.length > 0 ? `(("${OTHER_USERS}" "/"))` : 'NIL'} NIL`);
}

/** The commands that need a login. Each may return a response code for its OK. Every folder counts as subscribed. */
export const folderCommands = new Map<string, (call: FolderCall) => string | undefined>([
  ['NAMESPACE', namespace],
  ['LIST', (call) => list('LIST', call)],
  ['LSUB', (call) => list('LSUB', call)],
  ['SUBSCRIBE', (call) => void existing(call, call.args[0])],
  ['UNSUBSCRIBE', (call) => void existing(call, call.args[0])],
  ['CREATE', ({ mailbox, args }) => void mailbox.open(unused(mailbox, args[0]))],
  ['RENAME', rename],
  ['DELETE', remove],
  ['STATUS', status],
  ['APPEND', append],
]);
