export type {
  Account,
  AccountDraft,
  AccountKind,
  ClientCertificate,
  Credential,
  Grant,
  OAuthSetup,
} from './account.js';
export type {
  Abortable,
  AccountLoginOptions,
  AccountOptions,
  Accounts,
  AddAccountOptions,
  AnyProviderChoice,
  BeginLoginOptions,
  Diagnosis,
} from './api.js';
export type { AccountEvents } from './events.js';
export type { Mailboxes } from './mailbox.js';
