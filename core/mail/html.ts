// Past these the converter takes seconds or overflows the stack, so the layout is given up and only the words are kept.
const MAX_LENGTH = 1024 * 1024;
const MAX_DEPTH = 200;
// A line is copied once for each quotation or list around it.
const MAX_LINE_COPIES = 200_000;

export const escapeHtml = (text: string): string =>
  text.replace(/[&<>"]/g, (character) => `&#${character.charCodeAt(0)};`);

export const textAsHtml = (text: string): string => `<div style="white-space:pre-wrap">${escapeHtml(text)}</div>`;

function canLayOut(html: string): boolean {
  if (html.length > MAX_LENGTH) return false;
  const open = new Map<string, number>();
  let depth = 0;
  let copies = 0;
  for (const [, slash, tag = ''] of html.matchAll(/<!--.*?(?:-->|$)|<(\/?)([a-z][^\s/<>]*)|\n/gis)) {
    for (const name of ['blockquote', 'ul', 'ol']) copies += open.get(name) ?? 0;
    const name = tag.toLowerCase();
    const count = open.get(name) ?? 0;
    if (/^(?:br|img|hr|meta|link|input|area|col|wbr|)$/.test(name) || (slash && count === 0)) continue;
    open.set(name, count + (slash ? -1 : 1));
    depth += slash ? -1 : 1;
    if (depth > MAX_DEPTH) return false;
  }
  return copies <= MAX_LINE_COPIES;
}

function wordsOf(html: string, convert: (html: string) => string): string {
  const entities = new Map<string, string>();
  return html
    .replace(/<!--.*?(?:-->|$)|<(style|script|title)\b.*?(?:<\/\1>|$)/gis, '')
    .replace(/\s+/g, ' ')
    .replace(/<(?:br|p|div|li|tr|t[dh]|h\d|blockquote)\b[^<>]*>/gi, '\n')
    .replace(/<[/!?]?[a-z][^<>]*>/gi, '')
    .replace(/\n\s*\n/g, '\n\n')
    .replace(/&#?\w{1,32};/g, (entity) => {
      const text = entities.get(entity) ?? (convert(entity) || ' ');
      entities.set(entity, text);
      return text;
    })
    .trim();
}

async function loadConverter(): Promise<(html: string) => string> {
  const { compile } = await import('html-to-text');
  const line = { leadingLineBreaks: 1, trailingLineBreaks: 1 };
  return compile({
    wordwrap: false,
    // Not `body` alone: forwarded and list mail has text before and after it.
    baseElements: { selectors: [] },
    selectors: [
      ...['h1', 'h2', 'h3', 'h4', 'h5', 'h6'].map((selector) => ({ selector, options: { uppercase: false } })),
      { selector: 'a', options: { hideLinkHrefIfSameAsText: true } },
      { selector: 'img', format: 'skip' },
      { selector: 'title', format: 'skip' },
      // Mail uses tables for layout, and by default their cells would run together.
      ...['tr', 'td', 'th'].map((selector) => ({ selector, format: 'block', options: line })),
    ],
  });
}

let converter: ReturnType<typeof loadConverter> | undefined;

/** HTML as the text that a person would read: no styles, scripts or images, and each link's target after it. */
export async function htmlAsText(html: string): Promise<string> {
  converter ??= loadConverter();
  const convert = await converter;
  const source = html.replace(/(?<=["'(=])data:[\w/+.-]{1,80};base64,[\w+/=\r\n]+/gi, '');
  try {
    if (canLayOut(source)) return convert(source);
  } catch (error) {
    if (!(error instanceof RangeError)) throw error;
  }
  return wordsOf(source, convert);
}
