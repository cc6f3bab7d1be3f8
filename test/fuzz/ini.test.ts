import fc from 'fast-check';
import { PosthornError, parseIni } from 'posthorn';
import { expect, test } from 'vitest';

const runs = { numRuns: Number(process.env.FUZZ_RUNS ?? 500), seed: Number(process.env.FUZZ_SEED ?? 1) };

test('any input is parsed or throws a PosthornError', () => {
  const pieces = fc.constantFrom('[', ']', '[s]\n', '=', 'k', '\r', '\n', ';', '"', ' ', '\0', '\ufeff', 'é', '\x1a');
  const nearlyIni = fc.array(pieces, { maxLength: 60 }).map((parts) => Buffer.from(parts.join('')));
  const line = fc.constantFrom('[s]', '[S]', '[t]', 'k=1', 'k2 = "é"', '; note', '');
  const likelyIni = fc.array(line).map((lines) => Buffer.from(['[first]', ...lines].join('\n')));
  let entriesRead = 0;
  fc.assert(
    fc.property(fc.oneof(fc.uint8Array({ maxLength: 300 }), nearlyIni, likelyIni), (bytes) => {
      let ini: ReturnType<typeof parseIni>;
      try {
        ini = parseIni(bytes);
      } catch (error) {
        expect(error).toBeInstanceOf(PosthornError);
        return;
      }
      for (const section of ini.sections) {
        for (const { key, value } of section.entries) expect(ini.section(section.name)?.get(key)).toBe(value);
        entriesRead += section.entries.length;
      }
    }),
    runs,
  );
  expect(entriesRead).toBeGreaterThan(0);
});

test('values read back unchanged in every Unicode encoding and with every line end', () => {
  const value = fc.string({ unit: 'grapheme' }).filter((text) => !/[\r\n\0]/.test(text));
  const encode = fc.constantFrom(
    (text) => Buffer.from(text),
    (text) => Buffer.from(`\ufeff${text}`),
    (text) => Buffer.from(text, 'utf16le'),
    (text) => Buffer.from(`\ufeff${text}`, 'utf16le').swap16(),
  );
  fc.assert(
    fc.property(fc.array(value), fc.constantFrom('\n', '\r\n', '\r'), encode, (values, end, toBytes) => {
      const lines = ['[Section]', ...values.map((text, index) => `Key${index}="${text}"`)];
      const section = parseIni(toBytes(lines.join(end))).section('SECTION');
      expect(section?.entries.map((entry) => entry.value)).toEqual(values);
    }),
    runs,
  );
});
