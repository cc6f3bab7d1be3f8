import { messageOf } from '../../core/errors/redact.js';
import { ByteSource, decodeText } from '../../core/index.js';
import type { Invocation } from '../context/cli.js';
import { badArguments } from '../errors.js';
import type { Output } from '../terminal/output.js';
import { ask } from '../terminal/prompt.js';
import { awaitStdin, mayHoldInput, type StdinState, stdinStats } from './stdin.js';

const MAX_TEXT_BYTES = 64 * 1024 * 1024;
const FIRST_BYTE_MS = 1000;
const UNREAD =
  'Stdin was not read, since the content was given in another way. Add --text-file - to send what is piped in';
const SILENT = 'Nothing came on stdin for a second, so it was not used. Add --text-file - to wait for it';
const GUESSED = 'The text is not Unicode and was read as Windows-1252; save it as UTF-8 if that is wrong';

/** Reads the files that arguments name. `-` is stdin, which only one of them can have. */
export class Files {
  readonly #signal: AbortSignal;
  readonly #output: Output;
  readonly #encoding: string | undefined;
  #stdinTaken = false;
  #stdinState: StdinState | undefined;

  constructor({ signal, output }: Invocation, encoding?: string) {
    this.#output = output;
    this.#signal = signal;
    this.#encoding = encoding;
  }

  stdin(): AsyncIterable<Buffer> {
    if (this.#stdinTaken) throw badArguments('Two arguments want to read stdin', 'Pass a file to one of them.');
    this.#stdinTaken = true;
    return process.stdin;
  }

  async bytes(path: string): Promise<Buffer> {
    const source = new ByteSource(path === '-' ? this.stdin() : { path }, { maxBytes: MAX_TEXT_BYTES });
    try {
      await source.open({ signal: this.#signal });
      return await source.bytes();
    } finally {
      await source.close();
    }
  }

  async text(path: string): Promise<string> {
    const bytes = await this.bytes(path);
    const { text, guessed } = decodeText(bytes, { encoding: this.#encoding });
    if (text.includes('\0')) {
      const hint = 'Save it as plain UTF-8 text. Send a document or a picture as an attachment.';
      throw badArguments(`${nameOf(path)} is not text: it holds a zero byte`, hint);
    }
    if (guessed) rejectDamagedUtf8(path, bytes);
    if (guessed) this.#output.logger('warn').warn({ file: path }, GUESSED);
    return text.replace(/\r\n?/g, '\n');
  }

  async json(path: string): Promise<unknown> {
    return parseJson(nameOf(path), await this.text(path));
  }

  /** From a terminal it is asked for without echo. Only line ends are dropped: a password may start with a space. */
  async secret(name: string, path: string): Promise<string> {
    if (path === '-' && process.stdin.isTTY) return ask(`${name}: `, { hidden: true, signal: this.#signal });
    return (await this.text(path)).replace(/^\n+|(?<!\n)\n+$/g, '');
  }

  /** Whether text is being piped or redirected in, and no argument has taken it. */
  async hasPipedInput(): Promise<boolean> {
    if (this.#stdinTaken || process.stdin.isTTY) return false;
    const stats = stdinStats();
    if (!stats.isSocket()) return stats.isFIFO() || stats.isFile();
    // A parent program's or ssh's socket often stays open and sends nothing, so it counts only once data arrives.
    this.#stdinState = await awaitStdin(FIRST_BYTE_MS);
    return this.#stdinState === 'has-data';
  }

  /** Warns if a body may have been piped in and left unused. */
  async warnOfUnreadInput(): Promise<void> {
    if (this.#stdinTaken || process.stdin.isTTY) return;
    const { warn } = this.#output.logger('warn');
    if (this.#stdinState === 'silent') warn({}, SILENT);
    else if (this.#stdinState === undefined && (await mayHoldInput())) warn({}, UNREAD);
  }
}

const nameOf = (path: string): string => (path === '-' ? 'stdin' : path);

const lineAt = (text: string, index: number): number => text.slice(0, index).replace(/[^\n]+/g, '').length + 1;

/** Read as Windows-1252 for the sake of a stray byte, every other accent would go out garbled. */
function rejectDamagedUtf8(path: string, bytes: Buffer): void {
  const text = bytes.toString();
  if (text.replace(/[^\x80-\ufffc]+/g, '').length <= text.replace(/[^\ufffd]+/g, '').length) return;
  const line = lineAt(text, text.indexOf('\ufffd'));
  const hint = 'Fix that line and save the file as UTF-8, or set --encoding.';
  throw badArguments(`${nameOf(path)} is mostly UTF-8, but line ${line} is not`, hint);
}

export function parseJson(subject: string, text: string): unknown {
  try {
    return JSON.parse(text);
  } catch (error) {
    // The parser quotes the text, which may be a secret.
    const position = /at position (\d+)/.exec(messageOf(error))?.[1];
    const where = position === undefined ? '' : ` at line ${lineAt(text, Number(position))}`;
    const hint = 'JSON needs straight double quotes, and allows no comments, code fences or trailing commas.';
    throw badArguments(`${subject} is ${text.trim() ? `not valid JSON${where}` : 'empty'}`, hint);
  }
}
