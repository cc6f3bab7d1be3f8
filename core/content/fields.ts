import { basename } from 'node:path';
import { Readable } from 'node:stream';
import { z } from 'zod';
import { omissible } from './absent.js';
import type { OpenLimits } from './backing.js';
import { ByteSource } from './byte-source.js';
import { BASE64, isDataUrl, readDataUrl } from './data-url.js';

/** Text, bytes, or a stream of either. */
export type Content = string | Uint8Array | AsyncIterable<Uint8Array | string> | ByteSource;

/** A file as callers give it: a `path`, or its `content`. */
export interface FileInput {
  /** A local file, or a `data:` URL. No other URL is fetched. */
  path?: string | undefined;
  /** The file's text, bytes or stream, instead of a `path`. */
  content?: Content | undefined;
  /** How a string `content` is written. @defaultValue `utf8` */
  encoding?: 'utf8' | 'utf-8' | 'base64' | 'base64url' | 'hex' | 'latin1' | 'binary' | undefined;
  /** Defaults to the last part of `path`. */
  filename?: string | undefined;
  /** The media type, such as `application/pdf`. By default it is guessed from the file's name. */
  contentType?: string | undefined;
}

/** An input as methods accept it: every optional field, at any depth, may also be `null`. */
export type WithNulls<Input> = Input extends Content | Date ? Input : Fields<Input>;
type Fields<Input> = { [Key in keyof Input]: WithNulls<Input[Key]> | (undefined extends Input[Key] ? null : never) };

/** A file as an operation gets it. */
export interface FileValue {
  /** The file's bytes, which can be read any number of times. */
  content: ByteSource;
  /** The name that the caller gave, or else the last part of the path. */
  filename?: string | undefined;
  /** The media type, if the caller gave one. */
  contentType?: string | undefined;
}

const DEFAULT_MAX_BYTES = 256 * 1024 * 1024;

export const isContent = (value: unknown): value is Content =>
  typeof value === 'string' ||
  value instanceof Uint8Array ||
  value instanceof ByteSource ||
  (typeof value === 'object' && value !== null && Symbol.asyncIterator in value);

export const singleLine = z.string().regex(/^[^\r\n\0]*$/, 'must not hold a line break');

const fileShape = {
  path: omissible(z.string().min(1)).meta({ description: 'A local file, or a data: URL', 'x-local': true }),
  content: omissible(
    z
      .custom<Content>(isContent, 'must be a string, a Buffer or a stream')
      .meta({ type: 'string', description: 'Text, or bytes in the given encoding', 'x-bytes': true }),
  ),
  encoding: omissible(z.enum(['utf8', 'utf-8', 'base64', 'base64url', 'hex', 'latin1', 'binary'])),
  filename: omissible(singleLine.max(1000)),
  contentType: omissible(
    z.string().regex(/^[\w.+-]+\/[\w.+-]+(;[ -~]*)?$/, 'must be a media type such as application/pdf'),
  ),
};

const ALPHABETS: Readonly<Record<string, RegExp>> = { base64: BASE64, base64url: BASE64, hex: /^[\da-f]*$/i };

function file<Shape extends z.ZodRawShape>(
  shape: Shape,
  options?: Partial<Pick<OpenLimits, 'maxBytes'>>,
): z.ZodType<
  FileValue & (keyof Shape extends never ? unknown : z.output<z.ZodObject<Shape>>),
  WithNulls<FileInput> & (keyof Shape extends never ? unknown : z.input<z.ZodObject<Shape>>)
>;
function file(shape: object, { maxBytes = DEFAULT_MAX_BYTES }: { maxBytes?: number } = {}): z.ZodType {
  return z
    .strictObject({ ...fileShape, ...shape })
    .meta({ 'x-file': true })
    .transform(({ path, content, encoding, ...rest }, context) => {
      const refuse = (message: string): never => {
        context.addIssue({ code: 'custom', message });
        return z.NEVER;
      };
      if (path !== undefined && content) return refuse('takes a path or content, not both');
      if (path !== undefined && isDataUrl(path)) {
        const data = readDataUrl(path);
        if (!data) return refuse('has a malformed data: URL');
        const contentType = rest.contentType ?? data.contentType;
        return { ...rest, contentType, content: new ByteSource(data.bytes, { maxBytes }) };
      }
      if (path !== undefined) {
        return { ...rest, filename: rest.filename ?? basename(path), content: new ByteSource({ path }, { maxBytes }) };
      }
      if (content === undefined) return refuse('needs a path or content');
      if (content instanceof ByteSource) return { ...rest, content };
      if (typeof content !== 'string') return { ...rest, content: new ByteSource(content, { maxBytes }) };
      if (ALPHABETS[encoding ?? '']?.test(content) === false || (encoding === 'hex' && content.length % 2 === 1)) {
        return refuse(`has content that is not ${encoding}`);
      }
      return { ...rest, content: new ByteSource(Buffer.from(content, encoding), { maxBytes }) };
    });
}

const ZONED_TIME = z.iso.datetime({ offset: true });

/** Schemas for the values that JSON lacks. Every surface knows how to carry them. */
export const field = {
  /** An input file, with any fields of your own beside {@link FileInput}'s. `maxBytes` defaults to 256 MiB. */
  file,
  /** A moment: a `Date`, or ISO 8601 text with a zone. */
  date: (): z.ZodType<Date, Date | string> =>
    z
      .custom<Date | string>(
        (value) => (value instanceof Date ? !Number.isNaN(value.getTime()) : ZONED_TIME.safeParse(value).success),
        'must be a Date, or a time with its zone such as 2027-01-31T09:00:00Z',
      )
      .transform((value) => new Date(value))
      .meta({ type: 'string', format: 'date-time' }),
  /** Output bytes; base64 where only text can go. */
  bytes: (): z.ZodType<Buffer, Buffer> =>
    z.custom<Buffer>(Buffer.isBuffer).meta({ type: 'string', contentEncoding: 'base64', 'x-bytes': true }),
  /** Output bytes that are still arriving. */
  stream: (): z.ZodType<Readable, Readable> =>
    z
      .custom<Readable>((value) => value instanceof Readable)
      .meta({ type: 'string', contentEncoding: 'base64', 'x-bytes': true, 'x-stream': true }),
};
