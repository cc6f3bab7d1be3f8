const NAMED = new Map(Object.entries({ amp: '&', lt: '<', gt: '>', quot: '"', apos: "'", nbsp: ' ' }));
const MAX_CODE_POINT = 0x10ffff;

/** Newsletters pad their first line with invisible characters. A joiner inside a word is spelling, and stays. */
const PADDING = /(?<!\S)(?:\u034f|\u200c|\u200d|[\u00ad\u200b\ufeff])+|\u200c{2,}/g;

function decodeEntity(entity: string, name: string): string {
  if (!name.startsWith('#')) return NAMED.get(name) ?? entity;
  const code = Number(name.replace('#', '0'));
  return code > 0 && code <= MAX_CODE_POINT ? String.fromCodePoint(code) : entity;
}

/** A snippet as plain text. Gmail escapes it for HTML. */
export const snippetText = (snippet: string): string =>
  snippet.replace(/&(#\d+|#x[\da-f]+|[a-z]+);/gi, decodeEntity).replace(PADDING, '');
