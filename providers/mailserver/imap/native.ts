import type { SearchObject } from 'imapflow';
import { PosthornError } from '../../../core/plugin-entry.js';

const MAX_DEPTH = 20;
const TOKEN = /"(?:[^"\\]|\\.)*"|[^\s()"]+|\S/g;
const MONTHS = 'JANFEBMARAPRMAYJUNJULAUGSEPOCTNOVDEC';
const DATE_KEYS = ['before', 'on', 'since', 'sentBefore', 'sentOn', 'sentSince'];

const refuse = (problem: string): PosthornError =>
  new PosthornError('invalid-input', `native is not an IMAP search: ${problem}`, {
    hint: 'Write the keys of RFC 9051 §6.4.4, as in: OR FROM "ada" LARGER 100000 SINCE 1-Feb-2026',
  });

/** Imapflow's searches are objects, which cannot hold a key twice; then "both" is written as "neither is not". */
export function allOf(terms: readonly SearchObject[]): SearchObject {
  const merged: SearchObject = Object.assign({}, ...terms);
  const isLossless = Object.keys(merged).length === terms.flatMap(Object.keys).length;
  return isLossless ? merged : { not: { or: terms.map((term) => ({ not: term })) } };
}

/** Reads IMAP's own search syntax. It is parsed, not pasted into the command, so it can be nothing but a search. */
export function parseSearch(text: string): SearchObject {
  const tokens = [...(text.match(TOKEN) ?? [])].reverse();

  function argument(key: string, form = /./s): string {
    const token = tokens.pop() ?? '';
    const value = /^[()"]$/.test(token)
      ? ''
      : token.replace(/^"(.*)"$/, (_, inner: string) => inner.replace(/\\(.)/g, '$1'));
    if (!form.test(value) || token === '') throw refuse(`${key.toUpperCase()} lacks a valid value`);
    return value;
  }

  function date(key: string): Date {
    const [day = '', month = '', year = ''] = argument(key, /^\d\d?-[a-z]{3}-\d{4}$/i).split('-');
    const index = MONTHS.indexOf(month.toUpperCase()) / 3;
    const value = new Date(Date.UTC(Number(year), index, Number(day)));
    if (value.getUTCMonth() !== index) throw refuse(`${key.toUpperCase()} lacks a valid date`);
    return value;
  }

  function term(depth: number): SearchObject {
    if (depth > MAX_DEPTH) throw refuse(`it is nested over ${MAX_DEPTH} deep`);
    const key = tokens.pop()?.toLowerCase();
    if (key === undefined) throw refuse('it ends too soon');
    if (key === '(') return group(depth + 1, ')');
    if (key === 'not') return { not: term(depth + 1) };
    if (key === 'or') return { or: [term(depth + 1), term(depth + 1)] };
    if (key === 'all') return { all: true };
    const [, negated, flag] = /^(un)?(answered|deleted|draft|flagged|seen)$/.exec(key) ?? [];
    if (flag) return { [flag]: !negated };
    if (/^(?:from|to|cc|bcc|subject|body|text|keyword)$/.test(key)) return { [key]: argument(key) };
    if (key === 'unkeyword') return { unKeyword: argument(key) };
    if (key === 'larger' || key === 'smaller') return { [key]: Number(argument(key, /^[1-9]\d{0,9}$/)) };
    if (key === 'uid') return { uid: argument(key, /^[\d*]+(?:[,:][\d*]+)*$/) };
    if (key === 'header') return { header: { [argument(key, /^[!-9;-~]+$/)]: argument(key, /^/) } };
    const dateKey = DATE_KEYS.find((name) => name.toLowerCase() === key);
    if (dateKey) return { [dateKey]: date(key) };
    throw refuse(`${JSON.stringify(key)} is not a key`);
  }

  function group(depth: number, end: ')' | undefined): SearchObject {
    const terms = [term(depth)];
    while (tokens.at(-1) !== end) terms.push(term(depth));
    tokens.pop();
    return allOf(terms);
  }

  return group(0, undefined);
}
