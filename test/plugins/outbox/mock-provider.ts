import { createHash, randomUUID } from 'node:crypto';
import { defineOperation, defineProvider, field, PosthornError } from 'posthorn';
import { z } from 'zod';

export const digest = (bytes) => createHash('sha256').update(bytes).digest('hex');

const receipt = z.object({ id: z.string(), at: field.date() });
const letter = z.strictObject({
  text: z.string(),
  files: z.array(field.file({})).optional(),
  extra: z.unknown().optional(),
});
const place = z.object({ ticket: z.string(), next: z.number() });

/** A third party's provider. `send` can be looked up by its ticket, `shout` cannot, and `thread` resumes. */
export function mockProvider(url, seen: unknown[] = []) {
  const post = async (context, path, body, effect = 'deliver') =>
    (
      await context.request({ method: 'POST', url: path, json: { account: context.account.name, ...body }, effect })
    ).json();
  const deliver = async (input, context) => {
    seen.push(input.extra);
    const files: string[] = [];
    for (const { content } of input.files ?? []) {
      const hash = createHash('sha256');
      for await (const chunk of content.stream()) hash.update(chunk);
      files.push(hash.digest('hex'));
    }
    return post(context, '/send', { text: input.text, files, ticket: context.handle });
  };
  const base = { summary: 'Deliver', effect: 'deliver', input: letter, output: receipt, run: deliver } as const;
  return defineProvider({
    id: 'courier',
    apiVersion: 1,
    origins: () => [url],
    pacing: ({ name }) => name === 'narrow' && { concurrency: 1 },
    explain(response) {
      if (response.status === 503)
        return new PosthornError('unavailable', 'Busy', { retryable: true, delivery: 'not-sent' });
      const failure = response.json()?.failure;
      return failure && new PosthornError(failure.code, 'Refused', failure);
    },
    operations: {
      shout: defineOperation(base),
      send: defineOperation({
        ...base,
        prepare: async (_, context) => (await post(context, '/ticket', {}, 'once')).ticket,
        confirm: (_, context) => post(context, '/look', { ticket: context.handle }, 'read'),
        discard: async (context) => void (await post(context, '/discard', { ticket: context.handle }, 'idempotent')),
      }),
      thread: defineOperation({
        summary: 'Deliver in turn',
        effect: 'deliver',
        input: z.strictObject({ texts: z.array(z.string()) }),
        output: z.object({ count: z.number() }),
        prepare: async () => ({ ticket: randomUUID(), next: 0 }),
        async run({ texts }, context) {
          const { ticket, next } = place.parse(context.handle);
          for (let index = next; index < texts.length; index++) {
            await post(context, '/send', { text: texts[index], ticket: `${ticket}/${index}` });
            await context.checkpoint({ ticket, next: index + 1 });
          }
          return { count: texts.length };
        },
        async confirm(_, context) {
          const { ticket, next } = place.parse(context.handle);
          const found = await post(context, '/look', { ticket: `${ticket}/${next}` }, 'read');
          if (found.state !== 'sent') return found;
          await context.checkpoint({ ticket, next: next + 1 });
          return { state: 'not-sent' };
        },
      }),
      peek: defineOperation({
        summary: 'Read',
        effect: 'read',
        input: z.object({}),
        output: z.null(),
        run: async () => null,
      }),
    },
  });
}
