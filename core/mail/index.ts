export type { Address, AddressInput } from './address.js';
export type { BackendQuery, MailBackend } from './backend.js';
export type { FolderCounts, MailClient, MailUpdate, MailUpdateResult } from './client.js';
export { type ComposedMail, type ComposeOptions, composeMail } from './compose.js';
export type {
  AttachmentInfo,
  AttachmentStream,
  MailChange,
  MailChanges,
  MailFolder,
  MailOperationName,
  MailQuery,
  MailReceipt,
  ReplyInput,
  RestEmail,
} from './contract.js';
export type { MailAttachment, MailHeaders, MailMessage, MailState, MailSummary, ParsedMail } from './incoming.js';
export type { ListHeaders, ListLink } from './list-headers.js';
export { type MailOperations, mailOperations } from './operations.js';
export type { AttachmentInput, CalendarInput, MailInput, OutgoingMail } from './outgoing.js';
export { parseMail } from './parse.js';
export type { MailReport, ReportRecipient } from './report/schema.js';
