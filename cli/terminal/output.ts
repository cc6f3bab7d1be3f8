import type { Logger, Progress } from '../../core/index.js';
import { render, renderLine } from './render.js';
import { byteCount, stripControlCodes, terminalJson } from './text.js';

const PIPED_WIDTH = 160;
const LONG_UPLOAD_BYTES = 1024 * 1024;
const REDRAW_MS = 100;
const CLEAR_LINE = '\r\x1b[K';

/** Results go to stdout and all else to stderr. Control codes are removed from both. */
export class Output {
  readonly json: boolean;
  #drawnAt: number | undefined;

  constructor(json: boolean) {
    this.json = json;
  }

  /** `text` replaces the general rendering for people. */
  result(value: unknown, text?: string): void {
    this.#print(this.json ? terminalJson(value, 2) : stripControlCodes(text ?? render(value)));
  }

  /** Prints a table, or the note `none` if there are no rows. */
  async table(rows: readonly object[], none: string, columns?: readonly string[]): Promise<void> {
    if (this.json) return this.result(rows);
    if (rows.length === 0) return this.note(none);
    // Loaded here, since string-width and its Unicode data would slow the start of every command.
    const { table } = await import('./table.js');
    const plain = rows.map((row) => ({ ...row }));
    this.#print(table(plain, process.stdout.columns || PIPED_WIDTH, columns));
  }

  /** Prints one event of a stream, on one line. */
  event(value: unknown): void {
    this.#print(this.json ? terminalJson(value) : renderLine(value));
  }

  note(text: string): void {
    this.endProgress();
    process.stderr.write(`${stripControlCodes(text)}\n`);
  }

  progress({ bytes, total }: Progress): void {
    if (!process.stderr.isTTY || total < LONG_UPLOAD_BYTES) return;
    if (bytes < total && performance.now() - (this.#drawnAt ?? Number.NEGATIVE_INFINITY) < REDRAW_MS) return;
    this.#drawnAt = performance.now();
    const percent = Math.floor((bytes / total) * 100);
    process.stderr.write(`${CLEAR_LINE}Uploading ${percent}% (${byteCount(bytes)} of ${byteCount(total)})`);
  }

  endProgress(): void {
    if (this.#drawnAt !== undefined) process.stderr.write(CLEAR_LINE);
    this.#drawnAt = undefined;
  }

  logger(lowest: keyof Logger): Logger {
    const levels = ['debug', 'info', 'warn', 'error'];
    const at =
      (level: keyof Logger): Logger['info'] =>
      (fields, message) => {
        if (levels.indexOf(level) < levels.indexOf(lowest)) return;
        if (this.json) this.note(terminalJson({ level, time: new Date(), message, ...fields }));
        else this.note(`${level}: ${message} (${renderLine({ ...fields })})`.replace(/ \(\)$/, ''));
      };
    return { debug: at('debug'), info: at('info'), warn: at('warn'), error: at('error') };
  }

  #print(text: string): void {
    this.endProgress();
    if (text !== '') process.stdout.write(`${text}\n`);
  }
}
