// What mail programs write before a subject, by language. Finnish uses VS for a reply, and Danish for a forward.
const WORDS = {
  Re: 're|aw|antw|antwort|sv|vs|r|rif|res|resp|ref|réf|odp|odpověď|ynt|vá|atb|ats|bls|trả lời|απ|σχετ|отв|ответ|відп|на|השב|תשובה|رد|پاسخ|ตอบกลับ|回复|回覆|答复|答覆|返信|회신|답장',
  Fwd: 'fwd?|wg|tr|rv|enc|i|vb|vs|vl|doorst|pd|ilt|İlt|továbbítás|πρθ|пересл|הועבר|إعادة توجيه|转发|轉寄|轉發|転送|전달',
};

/**
 * The subject of a reply or a forward, with one prefix. A prefix that is there already stays as it is written, because
 * Gmail and Outlook keep a message in its thread only if the subject matches.
 */
export function withPrefix(subject: string, kind: keyof typeof WORDS): string {
  const prefix = `(?:${WORDS[kind]})(?:\\[\\d+\\]|\\(\\d+\\)|[*^]\\d+)?\\s?[:：]\\s*`;
  // A mailing list puts its tag before the prefix, or between two.
  const tag = '(?:\\[[^\\]]*\\]\\s*)?';
  const once = subject.replace(new RegExp(`^(${tag}${prefix})(?:${prefix})*(${tag})(?:${prefix})*`, 'iu'), '$1$2');
  return new RegExp(`^${tag}${prefix}`, 'iu').test(once) ? once : `${kind}: ${subject}`.trimEnd();
}
