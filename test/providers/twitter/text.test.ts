import fc from 'fast-check';
import { splitText, weightedLength } from 'posthorn/twitter';
import { expect, test } from 'vitest';

test.each([
  ['cafe\u0301', 4],
  ['日本語', 6],
  ['“a”…', 5],
  ['a.com', 23],
  ['(https://example.com/a_(b)).', 26],
  ['file.notatld', 12],
  ['ada@example.com', 15],
  ['© 1', 3],
  ...['❤️‍🔥', '😶‍🌫️', '🫱🏽‍🫲🏿', '🙂‍↔️', '🍋‍🟩', '🚶🏽‍♀️‍➡️', '👩🏻‍❤️‍💋‍👨🏿', '🏴󠁧󠁢󠁷󠁬󠁳󠁿', '🇨🇶', '#️⃣', '©️'].map(
    (emoji): [string, number] => [emoji, 2],
  ),
])('%s counts as %i', (text, length) => {
  expect(weightedLength(text)).toBe(length);
});

test('text is cut at sentences, else words, else graphemes, and never in a link', () => {
  const words = (count: number) => 'word '.repeat(count).trim();
  expect(splitText(`One. Two ${words(55)}.`)).toEqual(['One.', `Two ${words(55)}.`]);
  expect(splitText(words(60))).toEqual([words(56), words(4)]);
  expect(splitText('👨‍👩‍👧'.repeat(141))).toEqual(['👨‍👩‍👧'.repeat(140), '👨‍👩‍👧']);
  expect(splitText(`${'あ'.repeat(100)}。${'い'.repeat(100)}`)).toEqual([`${'あ'.repeat(100)}。`, 'い'.repeat(100)]);
  const link = `https://example.com/${'a.B?'.repeat(100)}c`;
  expect(splitText(`${words(54)} ${link}`)).toEqual([words(54), link]);
  expect(splitText(' \n')).toEqual([]);
});

test('the parts of any text fit, and lose nothing but white space', () => {
  const piece = fc.oneof(
    fc.constantFrom(' ', '. ', '\n', 'a.com', 'edy', 'https://a.org/', '日本', '❤️‍🔥', '\u0301', '\u00a0', '🇩', '@'),
    fc.string({ unit: 'grapheme' }),
    fc.nat(300).map((length) => 'a'.repeat(length)),
  );
  fc.assert(
    fc.property(fc.array(piece, { maxLength: 60, size: 'max' }), (pieces) => {
      const text = pieces.join('');
      const parts = splitText(text);
      expect(parts.filter((part) => part.trim() === '' || weightedLength(part) > 280)).toEqual([]);
      expect(parts.join('').replace(/\s/g, '')).toBe(text.normalize().replace(/\s/g, ''));
    }),
    { numRuns: Number(process.env.FUZZ_RUNS ?? 60), seed: Number(process.env.FUZZ_SEED ?? 1) },
  );
});
