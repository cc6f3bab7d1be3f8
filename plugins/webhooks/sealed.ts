import { z } from 'zod';
import { PosthornError, toPosthornError, type Vault } from '../../core/plugin-entry.js';

const webhookSchema = z.object({ id: z.string(), body: z.string() });

export type Webhook = z.infer<typeof webhookSchema>;

const labelOf = (account: string): string => `webhooks/${account}`;

/**
 * A job's input. Only code that has the store's key can make one, so no surface that calls operations by name can have
 * a body of its choice signed, whatever it lets through.
 */
export async function seal(vault: Vault, account: string, webhook: Webhook): Promise<string> {
  return (await vault.seal(Buffer.from(JSON.stringify(webhook)), labelOf(account))).toString('base64');
}

export async function unseal(vault: Vault, account: string, sealed: string): Promise<Webhook> {
  try {
    return webhookSchema.parse(
      JSON.parse((await vault.unseal(Buffer.from(sealed, 'base64'), labelOf(account))).toString()),
    );
  } catch (error) {
    // The store's own trouble must make the job wait, not fail.
    if (!['store-damaged', 'store-version'].includes(toPosthornError(error).code)) throw error;
    throw new PosthornError('forbidden', 'Only the server itself can make a webhook', {
      hint: 'Webhooks tell of events in the inbox, the outbox and the accounts.',
      delivery: 'not-sent',
    });
  }
}
