import { type MailState, type MailSummary, parseMail } from '../../../core/plugin-entry.js';

/** A message in a list. One whose headers are past the limits is listed without them, so that it hides no other. */
export async function summarize(head: Buffer, state: MailState): Promise<MailSummary> {
  const { headers, text, plainText, html, attachments, report, ...facts } = await parseMail(head).catch(() =>
    parseMail(''),
  );
  return { ...facts, ...state };
}
