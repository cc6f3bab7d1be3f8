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
  WaitingAccount,
} from './api.js';
export { outbox } from './outbox.js';
