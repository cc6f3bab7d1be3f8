import { domainToASCII } from 'node:url';
import tlds from 'tlds' with { type: 'json' };

/** A range of a text, in UTF-16 units. `end` is exclusive. */
export interface Span {
  start: number;
  end: number;
}

const TLDS: ReadonlySet<string> = new Set(tlds);
const LONGEST_TLD = 24;
const LONGEST_LABEL = 63;
const LONGEST_LINK = 4096;

const LATIN = String.raw`a-zA-Z\d\u00C0-\u00D6\u00D8-\u00F6\u00F8-\u024F\u0300-\u036F\u1E00-\u1EFF`;
const ANY_LABEL = String.raw`[\p{L}\p{M}\p{N}_\-]+`;
const LATIN_LABEL = String.raw`[${LATIN}_\-]+`;
// Without a scheme only a Latin name is a link, so that one can stand in Japanese text with no space around it.
const HOST = new RegExp(
  String.raw`(?<![a-z\d@＠$#＃])https?://(?<full>${ANY_LABEL}(?:\.${ANY_LABEL})+)|` +
    String.raw`(?<![${LATIN}@＠$#＃_./\-])(?<bare>(?:${LATIN_LABEL}\.)+${ANY_LABEL})`,
  'giu',
);

const PATH_END = String.raw`${LATIN}\u0400-\u04FF=_#/+\-`;
const IN_PATH = String.raw`[${PATH_END}!*';:,.$%\[\]–~@|&]`;
const BRACKETS = String.raw`\(${IN_PATH}*(?:\(${IN_PATH}+\)${IN_PATH}*)?\)`;
const PATH = `/(?:(?:${IN_PATH}|${BRACKETS})*(?:[${PATH_END}]|${BRACKETS}))?`;
const QUERY = String.raw`\?[\w!?*'@();:&=+$/%#\[\].,~|\-]*[\w&=#/\-]`;
const AFTER_HOST = new RegExp(String.raw`(?::\d+)?(?:${PATH})?(?:${QUERY})?`, 'uy');

/** The ranges that X turns into t.co links. Punctuation at the end of one belongs to the sentence. */
export function findLinks(text: string): Span[] {
  const links: Span[] = [];
  HOST.lastIndex = 0;
  for (let match = HOST.exec(text); match; match = HOST.exec(text)) {
    const name = match.groups?.full ?? match.groups?.bare ?? '';
    const length = hostLength(name, text.charAt(HOST.lastIndex));
    if (length === undefined) continue;
    AFTER_HOST.lastIndex = HOST.lastIndex - name.length + length;
    AFTER_HOST.test(text);
    const end = AFTER_HOST.lastIndex;
    if (end - match.index <= LONGEST_LINK) links.push({ start: match.index, end });
    HOST.lastIndex = end;
  }
  return links;
}

/** How much of a dotted name is a host: up to its last top-level domain, if the labels before that are valid. */
function hostLength(name: string, next: string): number | undefined {
  const labels = name.split('.');
  const invalid = labels.findIndex((label) => !isValidLabel(label));
  for (let last = invalid < 0 ? labels.length - 1 : invalid; last > 0; last--) {
    const length = tldLength(labels[last] ?? '', last === labels.length - 1 ? next : '.');
    if (length > 0) return labels.slice(0, last).join('.').length + 1 + length;
  }
  return undefined;
}

function isValidLabel(label: string): boolean {
  if (label.length > LONGEST_LABEL || /^[_-]|[_-]$/.test(label)) return false;
  return /^[\w-]+$/.test(label) || domainToASCII(label).length <= LONGEST_LABEL;
}

function tldLength(label: string, next: string): number {
  const punycode = /^xn--[a-z\d-]+/i.exec(label);
  if (punycode) return punycode[0].length;
  for (let length = Math.min(label.length, LONGEST_TLD); length > 1; length--) {
    if (TLDS.has(label.slice(0, length).toLowerCase()) && !/[a-z\d@+-]/i.test(label[length] ?? next)) return length;
  }
  return 0;
}
