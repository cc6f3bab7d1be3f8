const PROPERTY =
  /^(?:color|background(?:-color)?|(?:font|margin|padding|border|list-style)(?:-[a-z-]+)?|text-(?:align|decoration|transform)|line-height|letter-spacing|white-space|word-break|vertical-align|(?:m(?:in|ax)-)?(?:width|height)|display|direction)$/;
// No escapes, comments or functions, which could spell anything else.
const VALUE = /^[\p{L}\p{N}\s#%.,!'"/-]+$/u;
const COLOR_FUNCTION = /\b(?:rgb|hsl)a?\([\d\s.,%/]*\)/gi;
const NEGATIVE = /(?<![\p{L}\p{N}])-[\d.]/u;

/** The declarations of a `style` attribute that keep an element in its place and load nothing. */
export function containedStyle(style: string): string {
  return style
    .split(';')
    .flatMap((declaration) => {
      const [name = '', ...rest] = declaration.split(':');
      const [property, value] = [name.trim().toLowerCase(), rest.join(':').trim()];
      const isSafe = PROPERTY.test(property) && VALUE.test(value.replace(COLOR_FUNCTION, '0')) && !NEGATIVE.test(value);
      return isSafe ? `${property}:${value}` : [];
    })
    .join(';');
}
