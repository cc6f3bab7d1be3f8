import { randomUUID } from 'node:crypto';
import { createWriteStream } from 'node:fs';
import { realpath, rename, rm, stat } from 'node:fs/promises';
import { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { pipeline } from 'node:stream/promises';
import { messageOf } from '../../core/errors/redact.js';
import { PosthornError } from '../../core/index.js';
import { badArguments } from '../errors.js';
import type { Output } from './output.js';
import { isRow } from './render.js';
import { stripControlCodes } from './text.js';

/**
 * Writes a result that is bytes, or holds a stream of them, and returns whether it was one. Only `path` decides where: a
 * name that the sender chose is never used, not even in the working folder, where it could be a configuration file.
 */
export async function download(result: unknown, path: string | undefined, output: Output): Promise<boolean> {
  const fields = isRow(result) ? result : {};
  const [key, stream] = Object.entries(fields).find(([, value]) => value instanceof Readable) ?? [];
  const source = Buffer.isBuffer(result) ? Readable.from([result]) : stream;
  if (!(source instanceof Readable)) return false;
  try {
    if (path !== undefined && path !== '-') {
      await save(source, path);
      output.result({ ...fields, ...(key && { [key]: undefined }), saved: path });
    } else if (output.json && path === undefined) {
      output.result(key ? { ...fields, [key]: await buffer(source) } : result);
    } else if (!process.stdout.isTTY) await toStdout(source);
    else if (Buffer.isBuffer(result)) process.stdout.write(stripControlCodes(result.toString()));
    else throw badArguments('A file cannot be written to the terminal', 'Add --output FILE, or redirect the output.');
  } finally {
    source.destroy();
  }
  return true;
}

async function toStdout(source: Readable): Promise<void> {
  let unwritable = false;
  process.stdout.prependOnceListener('error', () => (unwritable = true));
  // What a failure of stdout itself means is decided for all commands in one place.
  await pipeline(source, process.stdout, { end: false }).catch((error: unknown) => unwritable || Promise.reject(error));
}

async function save(source: Readable, path: string): Promise<void> {
  const existing = await stat(path).catch(() => undefined);
  if (existing?.isDirectory()) throw badArguments(`${path} is a folder`, 'Pass a file name to --output.');
  // A download that fails midway leaves the old file as it was. A device or a pipe cannot be replaced that way.
  const target = await realpath(path).catch(() => path);
  const temporary = existing && !existing.isFile() ? path : `${target}.${randomUUID()}.part`;
  try {
    // A link stays a link, and a private file private.
    await pipeline(source, createWriteStream(temporary, { mode: existing?.mode }));
    if (temporary !== path) await rename(temporary, target);
  } catch (error) {
    if (temporary !== path) await rm(temporary, { force: true }).catch(() => {});
    if (error instanceof PosthornError) throw error;
    throw new PosthornError('file-unwritable', `${path} cannot be written: ${messageOf(error)}`, {
      hint: 'Check that its folder exists, its permissions and the free space.',
    });
  }
}
