/** Joins the lines of `format=flowed` text (RFC 3676) into their paragraphs. */
export function unflow(text: string, deleteSpace: boolean): string {
  let openDepth: number | undefined;
  // A line that flows on is held back by its last space, which `deleteSpace` removes only if another line follows.
  const joined = `\n${text}`.replace(/\n(>*)( ?)([^\n]*)/g, (_, quotes: string, stuffing: string, content: string) => {
    const isSignature = content === '-- ';
    const continues = openDepth === quotes.length && !isSignature;
    const held = openDepth !== undefined && !(continues && deleteSpace) ? ' ' : '';
    openDepth = content.endsWith(' ') && !isSignature ? quotes.length : undefined;
    const start = continues ? '' : `\n${quotes && quotes + stuffing}`;
    return held + start + (openDepth === undefined ? content : content.slice(0, -1));
  });
  return joined.slice(1) + (openDepth === undefined ? '' : ' ');
}
