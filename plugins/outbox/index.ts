export type {
  AddOptions,
  IncomingReport,
  Job,
  JobOwner,
  JobQuery,
  JobRecipient,
  JobReport,
  JobSelection,
  JobState,
  Outbox,
  OutboxEvent,
  OutboxOptions,
  QueuingClient,
  ReportedRecipient,
  WaitingAccount,
} from './api.js';
export { outbox } from './outbox.js';
