/** The `type` of a webhook's body. */
export type WebhookEventType =
  | 'inbox.added'
  | 'inbox.updated'
  | 'inbox.removed'
  | 'inbox.gap'
  | 'outbox.sent'
  | 'outbox.failed'
  | 'outbox.unknown'
  | 'outbox.cancelled'
  | 'outbox.report'
  | 'account.login-required';

/** An address that events are posted to. */
export interface WebhookEndpoint {
  /** An https URL, or http on loopback. Redirects are not followed. */
  url: string;
  /** `whsec_` and 24 to 64 random bytes in base64. While you change it, list both: each webhook is signed with all. */
  secret: string | readonly string[];
  /** The types to post, or whole groups such as `inbox.*`. @defaultValue all */
  events?: readonly (WebhookEventType | 'inbox.*' | 'outbox.*' | 'account.*')[] | undefined;
}

/** Options of {@link webhooks}. */
export interface WebhooksOptions {
  /** The endpoints by name. The jobs of `crm` are those of the account `webhook:crm`. */
  endpoints: Readonly<Record<string, WebhookEndpoint>>;
  /** How long a receiver has to respond. @defaultValue 15000 */
  timeoutMs?: number | undefined;
}
