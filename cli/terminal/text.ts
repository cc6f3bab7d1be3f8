// Escape sequences go whole; then any control character, and the marks that reorder a line (CVE-2021-42574).
// biome-ignore lint/suspicious/noControlCharactersInRegex: finding them is the point
const SEQUENCE = /(?:\x1b\[|\x9b)[0-?]*[ -/]*[@-~]|\x1b\][^\x07\x1b\n]{0,2000}(?:\x07|\x1b\\)/g;
const CONTROL = /[^\P{Cc}\n\t]|[\u202a-\u202e\u2066-\u2069]/gu;

/** Removes what could move the cursor, set a title or otherwise control a terminal. */
export const stripControlCodes = (text: string): string => text.replace(SEQUENCE, '').replace(CONTROL, '');

export const oneLine = (text: string): string =>
  stripControlCodes(text.replace(/\s+/g, (space) => (/[\r\n\t]/.test(space) ? ' ' : space)));

/** Exact JSON that is safe for a terminal: `JSON.stringify` leaves DEL and C1 controls unescaped. */
export const terminalJson = (value: unknown, indent?: number): string =>
  JSON.stringify(value ?? null, bytesAsBase64, indent).replace(
    CONTROL,
    (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );

function bytesAsBase64(this: Readonly<Record<string, unknown>>, key: string, value: unknown): unknown {
  const original = this[key];
  return Buffer.isBuffer(original) ? original.toString('base64') : value;
}

export const kebab = (name: string): string => name.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`);

export const byteCount = (bytes: number): string =>
  bytes < 1000 ? `${bytes} B` : bytes < 1e6 ? `${(bytes / 1e3).toFixed(1)} kB` : `${(bytes / 1e6).toFixed(1)} MB`;
