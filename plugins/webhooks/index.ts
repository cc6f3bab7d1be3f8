export type { WebhookEndpoint, WebhookEventType, WebhooksOptions } from './api.js';
export { webhooks } from './provider.js';
