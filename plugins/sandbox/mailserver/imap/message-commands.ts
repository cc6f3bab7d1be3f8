import type { Folder } from '../common/mailbox.js';
import { parseItems } from './fetch.js';
import { existing, type FolderCall, parseFlags } from './folder-commands.js';
import { search } from './search.js';
import { bad, no, stringOf, stringsOf } from './syntax.js';
import { flagList, type Numbered, type View } from './view.js';

export interface MessageCall extends FolderCall {
  readonly view: View;
  readonly byUid: boolean;
}

const picked = ({ view, args, byUid }: MessageCall): Numbered[] => view.pick(stringOf(args[0]), byUid);
const writable = ({ view }: MessageCall): Folder => (view.readOnly ? no('The mailbox is read-only') : view.folder);

function fetch(call: MessageCall): undefined {
  const { view, args, byUid, say } = call;
  const items = parseItems([...(byUid ? ['UID'] : []), ...stringsOf(args[1])]);
  const marksSeen = !view.readOnly && items.some((item) => item.marksSeen);
  for (const { message, number } of picked(call)) {
    if (call.host.quirks.unfetchableUids.includes(message.uid)) no('Server error while fetching messages');
    if (marksSeen && !message.flags.has('\\Seen')) message.flags = new Set([...message.flags, '\\Seen']);
    say(`* ${number} FETCH (${items.map((item) => item.render(message)).join(' ')})`);
  }
  if (marksSeen) view.folder.changed();
}

function store(call: MessageCall): undefined {
  const { view, args, say } = call;
  const folder = writable(call);
  const [, sign, silent] = /^([+-]?)FLAGS(\.SILENT)?$/i.exec(stringOf(args[1])) ?? bad('Unknown STORE item');
  const flags = parseFlags(args.slice(2).flat());
  for (const { message, number } of picked(call)) {
    const others = sign ? [...message.flags].filter((flag) => !flags.includes(flag)) : [];
    message.flags = new Set(sign === '-' ? others : [...others, ...flags]);
    view.heard(message);
    if (!silent) say(`* ${number} FETCH (UID ${message.uid} FLAGS ${flagList(message)})`);
  }
  folder.changed();
}

/** RFC 4315 §3. */
function copy(call: MessageCall, entries = picked(call)): string | undefined {
  const target = existing(call, call.args[1], 'TRYCREATE');
  const copies = entries.map(({ message }) => target.add(message.raw, message.flags, message.receivedAt).uid);
  const originals = entries.map(({ message }) => message.uid);
  return copies.length > 0 ? `[COPYUID ${target.uidValidity} ${originals.join()} ${copies.join()}]` : undefined;
}

/** RFC 6851 §4.3: COPYUID comes before the expunges. */
function move(call: MessageCall): undefined {
  const folder = writable(call);
  const entries = picked(call);
  const code = copy(call, entries);
  if (code) call.say(`* OK ${code} Moved`);
  folder.remove(entries.map(({ message }) => message));
}

export function expunge(folder: Folder, entries: readonly Numbered[]): undefined {
  folder.remove(entries.map(({ message }) => message).filter(({ flags }) => flags.has('\\Deleted')));
}

async function searchCommand({ host, view, args, byUid, say }: MessageCall): Promise<undefined> {
  const found = await search(view, args, host.quirks.asciiSearch ? ['US-ASCII'] : ['UTF-8', 'US-ASCII']);
  say(['* SEARCH', ...found.map(({ message, number }) => (byUid ? message.uid : number))].join(' '));
}

/** The commands that need a selected folder, with or without UID before them. */
export const messageCommands = new Map<string, (call: MessageCall) => string | undefined | Promise<undefined>>([
  ['FETCH', fetch],
  ['STORE', store],
  ['SEARCH', searchCommand],
  ['COPY', copy],
  ['MOVE', move],
  ['EXPUNGE', (call) => expunge(writable(call), call.byUid ? picked(call) : call.view.all)],
]);
