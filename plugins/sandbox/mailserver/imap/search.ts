import PostalMime, { decodeWords } from 'postal-mime';
import type { StoredMessage } from '../common/mailbox.js';
import { rootPart } from './fetch.js';
import { headerValues } from './mime.js';
import { bad, no, parseDate, stringOf, type Value } from './syntax.js';
import type { Numbered, View } from './view.js';

type Test = (entry: Numbered) => boolean | Promise<boolean>;

const dayMs = 86_400_000;
const utf8 = (latin1: string): string => Buffer.from(latin1, 'latin1').toString();
const readable = (header: string): string => decodeWords(utf8(header));
const contains = (text: string, wanted: string): boolean => text.toLowerCase().includes(wanted.toLowerCase());

async function bodyText({ raw }: StoredMessage): Promise<string> {
  const { text = '', html = '' } = await PostalMime.parse(raw).catch(() => ({ text: raw.toString(), html: '' }));
  return `${text}\n${html}`;
}

function headerTest(name: string, wanted: string): Test {
  return ({ message }) =>
    headerValues(rootPart(message).head, name.toLowerCase()).some((value) => contains(readable(value), wanted));
}

function flagTest(flag: string, present: boolean): Test {
  return ({ message }) => [...message.flags].some((own) => own.toUpperCase() === flag.toUpperCase()) === present;
}

/** Only the day counts, and for the Date header it is the sender's day (RFC 3501 §6.4.4). */
function dateTest(sent: boolean, relation: string, date: Date): Test {
  return ({ message }) => {
    const written = sent && /\d+ +[a-z]{3} +\d{4}/i.exec(headerValues(rootPart(message).head, 'date').join());
    const after = (written ? Date.parse(`${written[0]} UTC`) : message.receivedAt.getTime()) - date.getTime();
    return relation === 'BEFORE' ? after < 0 : after >= 0 && (relation === 'SINCE' || after < dayMs);
  };
}

function allOf(keys: Value[], view: View): Test {
  const tests = [nextTest(keys, view)];
  while (keys.length > 0) tests.push(nextTest(keys, view));
  return async (entry) => {
    for (const test of tests) if (!(await test(entry))) return false;
    return true;
  };
}

/** Takes one key and its arguments off the front of `keys`. */
function nextTest(keys: Value[], view: View): Test {
  const first = keys.shift();
  if (Array.isArray(first)) return allOf(first, view);
  const key = stringOf(first).toUpperCase();
  const argument = (): string => utf8(stringOf(keys.shift()));
  const [, un, flag] = /^(UN)?(SEEN|ANSWERED|FLAGGED|DELETED|DRAFT|KEYWORD)$/.exec(key) ?? [];
  if (flag) return flagTest(flag === 'KEYWORD' ? argument() : `\\${flag}`, !un);
  const [, sent, relation] = /^(SENT)?(BEFORE|ON|SINCE)$/.exec(key) ?? [];
  if (relation) return dateTest(sent !== undefined, relation, parseDate(argument()));
  switch (key) {
    case 'ALL':
    case 'OLD':
      return () => true;
    case 'NEW':
    case 'RECENT':
      return () => false;
    case 'FROM':
    case 'TO':
    case 'CC':
    case 'BCC':
    case 'SUBJECT':
      return headerTest(key, argument());
    case 'HEADER':
      return headerTest(argument(), argument());
    case 'BODY':
    case 'TEXT': {
      const wanted = argument();
      return async ({ message }) =>
        (key === 'TEXT' && contains(readable(rootPart(message).head), wanted)) ||
        contains(await bodyText(message), wanted);
    }
    case 'LARGER':
    case 'SMALLER': {
      const size = Number(/^\d+$/.exec(argument())?.[0] ?? bad('Invalid size'));
      return ({ message }) => (key === 'LARGER' ? message.raw.length > size : message.raw.length < size);
    }
    case 'NOT': {
      const test = nextTest(keys, view);
      return async (entry) => !(await test(entry));
    }
    case 'OR': {
      const [left, right] = [nextTest(keys, view), nextTest(keys, view)];
      return async (entry) => (await left(entry)) || right(entry);
    }
    case 'UID':
      return view.inSet(argument(), true);
    default:
      return /^[\d*]/.test(key) ? view.inSet(key, false) : bad('Unknown search key');
  }
}

export async function search(view: View, keys: Value[], charsets: readonly string[]): Promise<Numbered[]> {
  const charset = String(keys[0]).toUpperCase() === 'CHARSET' ? stringOf(keys.splice(0, 2)[1]) : 'US-ASCII';
  if (!charsets.includes(charset.toUpperCase())) no(`[BADCHARSET (${charsets.join(' ')})] Unknown charset`);
  const test = allOf(keys, view);
  const found: Numbered[] = [];
  for (const entry of view.all) if (entry.message.indexed() && (await test(entry))) found.push(entry);
  return found;
}
