import { decodeText } from 'posthorn';
import { describe, expect, test } from 'vitest';

const text = 'Grüße, 5 € – “ok”\r\n';
const utf16be = (value) => Buffer.from(value, 'utf16le').swap16();

describe('decodeText', () => {
  test.each([
    ['utf-8', Buffer.from(text)],
    ['utf-8', Buffer.from(`\ufeff${text}`)],
    ['utf-16le', Buffer.from(`\ufeff${text}`, 'utf16le')],
    ['utf-16le', Buffer.from(text, 'utf16le')],
    ['utf-16be', utf16be(`\ufeff${text}`)],
    ['utf-16be', utf16be(text)],
  ])('reads %s, marked or not (%#)', (encoding, bytes) => {
    expect(decodeText(bytes)).toEqual({ text, encoding, guessed: false });
  });

  test('finds unmarked UTF-16 that is mostly not Latin', () => {
    for (const sample of ['Привет, мир\n', '年度报告一已经完成\n', 'שלום עולם']) {
      expect(decodeText(Buffer.from(sample, 'utf16le')).text).toBe(sample);
      expect(decodeText(utf16be(sample)).text).toBe(sample);
    }
  });

  test('does not take UTF-8 with a stray zero for UTF-16', () => {
    const sample = `${'plain words '.repeat(20)}.\0`;
    expect(decodeText(Buffer.from(sample))).toMatchObject({ text: sample, encoding: 'utf-8' });
  });

  test('falls back to Windows-1252 and says that it guessed', () => {
    const bytes = Buffer.from([0x80, 0x92, 0xe9, 0x8c, 0x9e, 0x9f]);
    expect(decodeText(bytes)).toEqual({ text: '€’éŒžŸ', encoding: 'windows-1252', guessed: true });
    expect(decodeText(bytes, { encoding: 'cp1252' })).toMatchObject({ text: '€’éŒžŸ', guessed: false });
  });

  test('takes a named encoding, unless the file is marked', () => {
    expect(decodeText(Buffer.from([0xcc, 0xe8, 0xf0]), { encoding: 'windows-1251' }).text).toBe('Мир');
    expect(decodeText(Buffer.from('\ufeffМир'), { encoding: 'windows-1251' }).text).toBe('Мир');
  });

  test('reads nothing as nothing', () => {
    expect(decodeText(new Uint8Array()).text).toBe('');
  });

  test.each([
    [Buffer.from('a'), 'klingon', /not a known text encoding/],
    [Buffer.from([0xe9]), 'utf-8', /not valid utf-8/],
    [Buffer.from([0xff, 0xfe, 0x41]), undefined, /not valid utf-16le/],
    [Buffer.from([0xff, 0xfe, 0, 0, 0x41, 0, 0, 0]), undefined, /UTF-32/],
  ])('refuses what it cannot read (%#)', (bytes, encoding, message) => {
    expect(() => decodeText(bytes, { encoding })).toThrow(message);
  });
});

test.each(['Hi Ada\n\0', 'Dear Bo,\n\nSee you.\0\n', 'Thanks\0\nBo', 'Caf\xe9 at ten, as usual\0\n\0\n.'])(
  'a stray zero does not make %j UTF-16',
  (text) => {
    for (const padded of [text, `${text}.`]) expect(decodeText(Buffer.from(padded, 'latin1')).text).toBe(padded);
  },
);
