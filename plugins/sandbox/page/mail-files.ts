import type { DeliveredMail, MockResponse } from '../harness/index.js';

/** Links open in a tab of their own, since following one is what much mail is for. */
export const framePermissions = 'allow-popups allow-popups-to-escape-sandbox';

const framePolicy =
  `sandbox ${framePermissions}; default-src 'none'; img-src data:; font-src data:; style-src 'unsafe-inline'; ` +
  "form-action 'none'; base-uri 'none'; frame-ancestors 'self'";

const frameStart = `<!doctype html><base target="_blank"><style>
body{margin:24px;font:15px/1.5 system-ui,sans-serif;color:#1c1b19;background:#fff;overflow-wrap:break-word}
img{max-width:100%}</style>`;

/** One image may be named any number of times. */
const maxInlinedBytes = 64 * 1024 * 1024;

/** Not SVG, which can hold a script. */
export const isPicture = (contentType: string): boolean => /^image\/(png|jpeg|gif|webp|avif)$/.test(contentType);

/** The message's HTML, for a frame that runs no script and loads nothing. */
export function framed({ html = '', attachments }: DeliveredMail): MockResponse {
  const images = new Map(
    attachments
      .filter(({ contentType }) => /^image\/[\w.+-]+$/.test(contentType))
      .flatMap((image) => (image.cid ? [[image.cid, image] as const, [encodeURIComponent(image.cid), image]] : [])),
  );
  let room = maxInlinedBytes;
  const body = html
    // Browsers connect ahead for these, whatever the policy says.
    .replace(/<(link|i?frame|object|embed|meta|base)\b/gi, '<wbr hidden ')
    .replace(/cid:([^\s"'<>)]+)/gi, (reference, cid: string) => {
      const image = images.get(cid);
      room -= image?.content.length ?? 0;
      return image && room >= 0 ? `data:${image.contentType};base64,${image.content.toString('base64')}` : reference;
    });
  return {
    status: 200,
    headers: { 'content-type': 'text/html; charset=utf-8', 'content-security-policy': framePolicy },
    body: frameStart + body,
  };
}

/** Whatever it is, the browser saves it rather than opening it (RFC 6266). */
export function download(filename: string, content: Buffer, contentType = ''): MockResponse {
  const encoded = Buffer.from(filename.slice(-200)).toString('hex').replace(/../g, '%$&');
  return {
    status: 200,
    headers: {
      'content-type': isPicture(contentType) ? contentType : 'application/octet-stream',
      'content-disposition': `attachment; filename*=UTF-8''${encoded}`,
    },
    body: content,
  };
}
