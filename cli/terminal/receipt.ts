import { z } from 'zod';
import type { Output } from './output.js';
import { oneLine } from './text.js';

const receipt = z.looseObject({
  accepted: z.array(z.string()),
  rejected: z.array(z.object({ address: z.string(), reason: z.string(), temporary: z.boolean().optional() })).min(1),
});

/** Says on stderr whom a message did not reach, since it counts as sent and the exit code is 0. */
export function noteRefusedRecipients(result: unknown, output: Output): void {
  const { data } = receipt.safeParse(result);
  if (!data) return;
  const { accepted, rejected } = data;
  if (output.json) {
    output.logger('warn').warn({ rejected }, 'Some recipients were refused');
    return;
  }
  const lines = rejected.map(({ address, reason, temporary }) =>
    oneLine(`${address}${temporary ? ' (for now)' : ''}: ${reason}`),
  );
  const heading = `posthorn: The message did not go to ${rejected.length} of ${accepted.length + rejected.length} recipients:`;
  output.note([heading, ...lines, 'The others were accepted, so send it again only to these.'].join('\n  '));
}
