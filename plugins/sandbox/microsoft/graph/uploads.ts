import { z } from 'zod';
import {
  header,
  json,
  type Label,
  type MockResponse,
  mediaType,
  type Request,
  type Route,
  randomId,
} from '../../harness/index.js';
import type { Mailbox } from '../exchange/mailbox.js';
import { bodyOf, checkSize, type Graph, itemOf, type Method, method, toWrite } from './api.js';
import { setAttachments } from './attachments.js';
import { fail, notFound } from './errors.js';
import { attachmentOf, fileFields } from './message-input.js';

const maxFileBytes = 150 * 1024 * 1024;
const lifeMs = 2 * 3_600_000;

const fileSchema = z.strictObject({
  '@odata.type': z.string().optional(),
  attachmentType: z.literal('file'),
  size: z.int().min(0),
  ...fileFields,
});

interface UploadSession {
  readonly box: Mailbox;
  readonly messageId: string;
  readonly file: z.infer<typeof fileSchema>;
  readonly expiresAt: Date;
  readonly chunks: Buffer[];
  received: number;
}

/** The first range is written "0-", and the later ones as a bare number. */
function progressOf({ expiresAt, received }: UploadSession): object {
  return {
    expirationDateTime: expiresAt.toISOString(),
    nextExpectedRanges: [received === 0 ? '0-' : String(received)],
  };
}

/** Upload sessions for attachments of 3 to 150 MB. */
export class Uploads {
  readonly #graph: Graph;
  readonly #sessions = new Map<string, UploadSession>();

  constructor(graph: Graph) {
    this.#graph = graph;
  }

  expire(): void {
    this.#sessions.clear();
  }

  /** createUploadSession, which gives URLs at `origin`. */
  method(origin: string): Method {
    const { quirks } = this.#graph;
    return method('POST ~/messages/:id/attachments/createUploadSession', 'upload', toWrite, (call) => {
      const messageId = itemOf(call).immutableId;
      const file = bodyOf(call.request, z.strictObject({ attachmentItem: fileSchema })).attachmentItem;
      if (call.shared && !quirks.sharedUploads) fail('ErrorAccessDenied');
      if (file.size < quirks.sessionMinimumBytes) {
        fail(
          'ErrorAttachmentSizeShouldNotBeLessThanMinimumSize',
          'Attachment size must be greater than the minimum size.',
        );
      }
      if (file.size > maxFileBytes) fail('ErrorMessageSizeExceeded');
      const token = `sandbox-microsoft-upload.${randomId(30)}`;
      const session = {
        box: call.box,
        messageId,
        file,
        expiresAt: new Date(Date.now() + lifeMs),
        chunks: [],
        received: 0,
      };
      this.#sessions.set(token, session);
      const uploadUrl = `${origin}/api/v2.0/AttachmentSessions('${randomId()}')?authtoken=${token}`;
      return json(201, { uploadUrl, ...progressOf(session) });
    });
  }

  routes(): Route[] {
    const route = (
      verb: string,
      label: Label<'microsoft'>,
      run: (session: UploadSession, request: Request, end: () => void) => MockResponse,
    ): Route => ({
      method: verb,
      path: /^\/api\/v2\.0\/AttachmentSessions\([^/]+\)$/,
      labels: [label],
      handle: (request) => {
        if (request.headers.authorization)
          fail('InvalidAuthenticationToken', 'An upload URL takes no Authorization header.');
        const token = request.url.searchParams.get('authtoken') ?? '';
        return run(this.#sessions.get(token) ?? notFound(), request, () => this.#sessions.delete(token));
      },
    });
    return [
      route('PUT', 'chunk', (session, request, end) => this.#put(session, request, end)),
      route('GET', 'probe', (session) => json(200, progressOf(session))),
      route('DELETE', 'delete', (_session, _request, end) => {
        end();
        return { status: 204 };
      }),
    ];
  }

  #checkChunk({ box, file, received }: UploadSession, request: Request): void {
    const { length } = request.body;
    const { chunkUnitBytes } = this.#graph.quirks;
    checkSize(this.#graph, box, request);
    if (mediaType(request) !== 'application/octet-stream')
      fail('BadRequest', 'A chunk must be application/octet-stream.');
    const range = /^bytes (\d+)-(\d+)\/(\d+)$/.exec(header(request, 'content-range') ?? '') ?? [];
    const [, start = -1, last = -1, total] = [...range].map(Number);
    if (total !== file.size || last >= total || last - start + 1 !== length) {
      fail('InvalidContentRangeHeader', 'Content-Range does not match the body and the size of the file.');
    }
    if (start !== received) fail('InvalidStart', `The next byte expected is ${received}.`);
    if (last + 1 < total && length % chunkUnitBytes !== 0) {
      fail('InvalidContentRangeHeader', `A chunk must be a multiple of ${chunkUnitBytes} bytes.`);
    }
  }

  #put(session: UploadSession, request: Request, end: () => void): MockResponse {
    const { box, file, chunks } = session;
    const item = box.find(session.messageId) ?? notFound();
    this.#checkChunk(session, request);
    chunks.push(request.body);
    session.received += request.body.length;
    if (session.received < file.size) return json(200, progressOf(session));
    end();
    const attachment = attachmentOf(file, Buffer.concat(chunks));
    setAttachments(box, item, [...item.content.attachments, attachment]);
    const path = `Messages('${encodeURIComponent(item.id)}')/Attachments('${encodeURIComponent(attachment.id)}')`;
    return { status: 201, headers: { location: `${request.url.origin}/api/v2.0/${path}` } };
  }
}
