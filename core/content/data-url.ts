// Buffer.from skips what it cannot decode, which would send a damaged file.
export const BASE64 = /^[\w+/\s-]*(?:==?\s*)?$/;

export const isDataUrl = (text: string): boolean => /^data:/i.test(text);

const percentDecoded = (text: string): string =>
  Buffer.from(text)
    .toString('latin1')
    .replace(/%([\da-f]{2})/gi, (_, hex: string) => String.fromCharCode(Number.parseInt(hex, 16)));

/** The bytes and media type of a `data:` URL (RFC 2397); `undefined` if it is malformed. */
export function readDataUrl(url: string): { bytes: Buffer; contentType: string | undefined } | undefined {
  const comma = url.indexOf(',');
  if (comma < 0) return undefined;
  const [type = '', ...parameters] = url
    .slice('data:'.length, comma)
    .split(';', 20)
    .map((piece) => piece.trim());
  const isBase64 = parameters.at(-1)?.toLowerCase() === 'base64';
  const data = percentDecoded(url.slice(comma + 1));
  if (isBase64 && !BASE64.test(data)) return undefined;
  const kept = parameters.filter((parameter) => /^(?!(?:file)?name=)[\w-]+=[\w.+-]+$/i.test(parameter));
  return {
    bytes: Buffer.from(data, isBase64 ? 'base64' : 'latin1'),
    contentType: /^[\w.+-]+\/[\w.+-]+$/.test(type) ? [type, ...kept].join('; ') : undefined,
  };
}
