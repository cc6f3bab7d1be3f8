import type { ParsedMail } from '../incoming.js';
import { headerOf } from './fields.js';

const AUTOMATIC =
  /^(?:auto(?:matic|mated)?[ -]?(?:reply|response)|out of (?:the )?office auto ?reply|automatische antwort|réponse automatique|respuesta automática|risposta automatica|resposta automática|automatisch antwoord|autosvar|自動応答|自动回复|自动答复) ?[:：]/i;
// People write these too, to announce a holiday.
const ABSENT = /^(?:out of (?:the )?office|abwesenheitsnotiz|vacation reply|auto:)/i;

export const hasAutoReplySubject = ({ subject }: ParsedMail): boolean => AUTOMATIC.test(subject);

/** RFC 3834 §5, and the marks that are older than it. `auto-generated` alone is any notification. */
export function isAutoReply(mail: ParsedMail): boolean {
  const submitted = headerOf(mail, 'auto-submitted') ?? 'no';
  const marks = ['x-autoreply', 'x-autorespond'].map((name) => headerOf(mail, name) ?? 'no');
  const isByMachine = !/^no\b/i.test(submitted) || headerOf(mail, 'return-path') === '<>';
  return (
    /^auto-replied/i.test(submitted) ||
    marks.some((mark) => !/^(?:no|false)$/i.test(mark)) ||
    ['precedence', 'x-precedence'].some((name) => /^auto[_-]reply/i.test(headerOf(mail, name) ?? '')) ||
    /^vacation/i.test(headerOf(mail, 'x-apple-action') ?? '') ||
    hasAutoReplySubject(mail) ||
    (isByMachine && ABSENT.test(mail.subject))
  );
}
