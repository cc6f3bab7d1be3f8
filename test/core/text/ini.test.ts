import { parseIni } from 'posthorn';
import { describe, expect, test } from 'vitest';

describe('parseIni', () => {
  test('ignores letter case, blank lines, comments and padding', () => {
    const ini = parseIni('\ufeff; a\r\n\r\n [ RestEmail ] ; b\r\n# c\r\n// d\r\n ClientId = abc \rEmpty=\n\x1a');
    expect(ini.section('restemail')?.get('CLIENTID')).toBe('abc');
    expect(ini.sections[0]?.entries).toEqual([
      { key: 'ClientId', value: 'abc', line: 6 },
      { key: 'Empty', value: '', line: 7 },
    ]);
    expect(ini.warnings).toEqual([]);
  });

  test.each([
    ['" a "', ' a '],
    ["'a'", 'a'],
    ['"a', '"a'],
    ['"', '"'],
    ['a;b # c', 'a;b # c'],
    ['1//0a==', '1//0a=='],
    ['C:\\new\\table', 'C:\\new\\table'],
  ])('reads the value %s', (written, value) => {
    expect(parseIni(`[s]\nk=${written}`).section('s')?.get('k')).toBe(value);
  });

  test('keeps the first of repeated keys and warns without showing values', () => {
    const ini = parseIni('[s]\nk=first\n[S]\nK=second\nother=1', { source: 'a.ini' });
    expect([ini.section('s')?.get('k'), ini.section('s')?.get('other')]).toEqual(['first', '1']);
    expect(ini.warnings).toEqual(['a.ini, line 4: "K" is repeated; line 2 is used']);
  });

  test('names that Object has are ordinary names', () => {
    const ini = parseIni('[__proto__]\nconstructor=1');
    expect(ini.section('__proto__')?.get('constructor')).toBe('1');
    expect(ini.section('toString')).toBeUndefined();
  });

  test('decodes bytes, and warns of a guessed code page', () => {
    expect(parseIni(Buffer.from('[s]\r\nk=é', 'utf16le')).section('s')?.get('k')).toBe('é');
    const legacy = parseIni(Buffer.from('[s]\r\nk=é', 'latin1'));
    expect(legacy.section('s')?.get('k')).toBe('é');
    expect(legacy.warnings).toEqual([expect.stringContaining('Windows-1252')]);
  });

  test.each([
    ['k=v', 'line 1: a key comes before any section'],
    ['[s]\n\nhunter2', 'line 3: expected key=value'],
    ['[s]\n=v', 'line 2: expected key=value'],
    ['[s', 'line 1: the section name is incomplete'],
    ['[s] k=v', 'line 1: there is text after the section name'],
    ['[s]\nk=\0', 'line 2: it holds a zero byte'],
  ])('refuses %j', (text, message) => {
    expect(() => parseIni(text)).toThrow(
      expect.objectContaining({ code: 'invalid-config', message: `INI file, ${message}` }),
    );
  });

  test('refuses input past its limits', () => {
    expect(() => parseIni(Buffer.alloc(16 * 1024 * 1024 + 1, 32))).toThrow(/16 MiB/);
    expect(() => parseIni('\n'.repeat(200_001))).toThrow(/200,000 lines/);
  });
});
