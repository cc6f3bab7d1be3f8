export type {
  AddOptions,
  Job,
  JobOwner,
  JobQuery,
  JobRecipient,
  JobSelection,
  JobState,
  Outbox,
  OutboxEvent,
  OutboxOptions,
  QueuingClient,
  WaitingAccount,
} from './api.js';
export { outbox } from './outbox.js';
