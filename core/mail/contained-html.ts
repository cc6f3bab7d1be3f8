import { escapeHtml } from './html.js';
import { containedStyle } from './inline-style.js';

// The parser's time grows with the square of the depth.
const MAX_DEPTH = 400;

const words = (list: string): ReadonlySet<string> => new Set(list.split(' '));

const KEPT = words(
  'a abbr address b bdi bdo big blockquote br caption center cite code col colgroup dd del div dl dt em font h1 h2 h3 h4 h5 h6 hr i img ins kbd li mark ol p pre q s samp small span strike strong sub sup table tbody td tfoot th thead tr tt u ul var wbr',
);
const OTHER_BLOCKS = words('article aside details fieldset figcaption figure footer header main nav section summary');
const DROPPED_WITH_CONTENT = words('iframe math noembed noframes script select style svg template textarea title xml');
const VOID = words('br col hr img wbr');
const ATTRIBUTES = words(
  'align alt bgcolor border cellpadding cellspacing color colspan dir face height lang rowspan size span start title type valign width',
);

const ROW_HOLDERS = 'table tbody tfoot thead';
/** Elsewhere a browser ignores these tags or closes other elements for them (WHATWG HTML §13.2.6.4). */
const PARENTS = new Map(
  Object.entries({
    'caption colgroup tbody tfoot thead': 'table',
    col: 'table colgroup',
    tr: ROW_HOLDERS,
    'td th': `${ROW_HOLDERS} tr`,
    li: 'ol ul',
    'dd dt': 'dl',
  }).flatMap(([names, parents]) => names.split(' ').map((name) => [name, words(parents)] as const)),
);
const TABLE_STRUCTURE = words(`${ROW_HOLDERS} tr colgroup`);

const isHeading = (name: string): boolean => /^h\d$/.test(name);

/**
 * The tag to write for an element inside the `open` ones, if any. Balanced tags are not enough: where a browser closes
 * an element early, a later end tag would close the quotation instead.
 */
function tagFor(name: string, open: readonly string[]): string | undefined {
  const parent = open.at(-1) ?? '';
  const parents = PARENTS.get(name);
  if (parents?.has(parent)) return name;
  if (TABLE_STRUCTURE.has(parent) || name === 'col') return undefined;
  if (parents || OTHER_BLOCKS.has(name) || (isHeading(name) && open.some(isHeading))) return 'div';
  return KEPT.has(name) ? name : undefined;
}

/** Returns the Content-ID under which the new message has the original's file, if it has that file. */
export type CidMapper = (cid: string) => string | undefined;

function attributeValue(tag: string, name: string, value: string, mapCid: CidMapper): string | undefined {
  if (ATTRIBUTES.has(name)) return value;
  if (name === 'style') return containedStyle(value) || undefined;
  const url = value.trim();
  if (tag === 'a' && name === 'href') return /^(?:https?|mailto|tel):/i.test(url) ? url : undefined;
  if (tag !== 'img' || name !== 'src') return undefined;
  if (/^(?:https?:|data:image\/(?:png|jpe?g|gif|webp)[;,])/i.test(url)) return url;
  const cid = /^cid:/i.test(url) ? mapCid(url.slice(4)) : undefined;
  return cid && `cid:${cid}`;
}

/**
 * Rewrites a stranger's HTML so that it stays inside the element that it is put in, and runs and restyles nothing.
 * Returns `undefined` if it is nested too deeply.
 */
export async function containedHtml(html: string, mapCid: CidMapper): Promise<string | undefined> {
  const { Parser } = await import('htmlparser2');
  const output: string[] = [];
  const elements: { tag: string | undefined; isDropped: boolean }[] = [];
  const open: string[] = [];
  const isInDropped = (): boolean => elements.at(-1)?.isDropped ?? false;
  function close(): void {
    const tag = elements.pop()?.tag;
    if (!tag) return;
    open.pop();
    if (!VOID.has(tag)) output.push(`</${tag}>`);
  }
  let isTooDeep = false;
  const parser = new Parser({
    onopentag(name, attributes) {
      isTooDeep ||= elements.length >= MAX_DEPTH;
      if (isTooDeep) return parser.pause();
      const isDropped = isInDropped() || DROPPED_WITH_CONTENT.has(name);
      const tag = isDropped ? undefined : tagFor(name, open);
      elements.push({ tag, isDropped });
      if (!tag) return;
      open.push(tag);
      const kept = Object.entries(attributes).map(([attribute, given]) => {
        const value = attributeValue(tag, attribute, given, mapCid);
        return value === undefined ? '' : ` ${attribute}="${escapeHtml(value)}"`;
      });
      output.push(`<${tag}${kept.join('')}>`);
    },
    ontext(text) {
      if (!isInDropped()) output.push(escapeHtml(text));
    },
    onclosetag: close,
  });
  parser.end(html);
  while (elements.length > 0) close();
  return isTooDeep ? undefined : output.join('');
}
