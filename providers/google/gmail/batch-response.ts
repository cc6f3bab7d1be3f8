/** One call's result within a batch. */
export interface BatchResponse {
  status: number;
  body: string;
}

const MAX_HEAD_LENGTH = 16_384;

/**
 * Reads a multipart/mixed batch response into its results by Content-ID, as they may come in any order. A part that is
 * malformed, cut short or repeated is left out, so that its call is made again by itself.
 */
export function parseBatchResponse(contentType: string | undefined, text: string): Map<string, BatchResponse> {
  const results = new Map<string, BatchResponse>();
  const [, quoted, bare] = /;\s*boundary=(?:"([^"]{1,200})"|([^\s;"]{1,200}))/i.exec(contentType ?? '') ?? [];
  const boundary = quoted ?? bare;
  if (boundary === undefined) return results;
  const seen = new Set<string>();
  // The first piece is the preamble, and the last is the closing "--" or a part that did not end.
  for (const part of `\n${text}`.split(`\n--${boundary}`).slice(1, -1)) {
    const [outer, response] = splitHead(part);
    const id = /^content-id:[ \t]*<?(?:response-)?([\w-]+)>?[ \t]*$/im.exec(outer)?.[1];
    const [inner, body] = splitHead(response);
    const status = /^HTTP\/[\d.]+ (\d{3})\b/.exec(inner)?.[1];
    if (id === undefined || status === undefined) continue;
    if (seen.has(id)) results.delete(id);
    else results.set(id, { status: Number(status), body: body.trim() });
    seen.add(id);
  }
  return results;
}

function splitHead(text: string): [head: string, rest: string] {
  const blank = /\r?\n\r?\n/.exec(text.slice(0, MAX_HEAD_LENGTH));
  return blank ? [text.slice(0, blank.index), text.slice(blank.index + blank[0].length)] : ['', ''];
}
