import { z } from 'zod';
import { mayBeReport, parseMail } from '../../../core/plugin-entry.js';
import type { InboxChange } from '../api.js';
import type { SourceTarget } from './source.js';

/** The part of the outbox's public API that is used here. */
interface ReportTaker {
  addReport(account: string, found: object): Promise<{ id: string } | undefined>;
}

const takesReports = (plugin: unknown): plugin is ReportTaker =>
  typeof plugin === 'object' && plugin !== null && 'addReport' in plugin;

/** Tells the outbox of a bounce. Only mail whose sender or subject suggests one is downloaded. */
export async function tieToJob({ services, account, options }: SourceTarget, event: InboxChange): Promise<InboxChange> {
  const { host } = services;
  const { item } = event;
  const headers = { subject: '', to: [], cc: [], bcc: [], replyTo: [], references: [], ...item };
  if (event.type !== 'added' || !mayBeReport(headers)) return event;
  const { id } = item;
  const raw = z
    .instanceof(Uint8Array)
    .parse(await host.operations.call(account, 'get', { id, format: 'raw' }, options));
  const { report } = await parseMail(raw);
  if (!report) return event;
  const outbox = host.plugin('outbox');
  const job = takesReports(outbox) ? await outbox.addReport(account, { id, report, raw }) : undefined;
  return { ...event, item: { ...item, report }, ...(job && { jobId: job.id }) };
}
