import { z } from 'zod';
import type { MailSummary, OperationContext } from '../../../core/plugin-entry.js';
import { fetchJson, hasStatus, literal, path } from './api.js';
import { SUMMARY_FIELDS, text } from './message.js';
import { PAGE_SIZE, summaryPages } from './summaries.js';

const originSchema = z.object({ conversationId: z.string(), subject: text });

/** The messages of every folder that share this one's `conversationId`. */
export async function conversation(id: string, context: OperationContext): Promise<MailSummary[]> {
  const origin = { url: path`/messages/${id}`, query: { $select: 'conversationId,subject' } };
  const { conversationId, subject = '' } = await fetchJson(context, origin, originSchema);

  async function matching($filter: string): Promise<MailSummary[]> {
    const found = new Map<string, MailSummary>();
    // With `$orderby`, Graph would answer InefficientFilter.
    const request = { url: '/messages', query: { $filter, $select: SUMMARY_FIELDS, $top: PAGE_SIZE } };
    for await (const { items } of summaryPages(context, request)) {
      for (const { changeKey: _, ...message } of items) {
        if (message.threadId === conversationId) found.set(message.id, message);
      }
    }
    return [...found.values()];
  }

  return matching(`conversationId eq ${literal(conversationId)}`).catch((error: unknown) => {
    // Outlook.com is reported to refuse that filter. A conversation has one subject, less prefixes such as "Re:".
    const topic = subject.replace(/^(?:\s*\p{L}{1,4}\s?[:：])+/u, '').trim();
    if (!hasStatus(error, 400) || error.affects === 'account' || topic === '') throw error;
    return matching(`contains(subject,${literal(topic)})`);
  });
}
