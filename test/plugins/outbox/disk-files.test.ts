import { join } from 'node:path';
import { createPosthorn, defineOperation, defineProvider, field, sqliteStore } from 'posthorn';
import { outbox } from 'posthorn/outbox';
import { expect, onTestFinished, test } from 'vitest';
import { z } from 'zod';
import { tempDir } from '../../support/process.js';

const MIB = 1024 * 1024;

test('the event loop runs while a queued file is read by a receiver that never waits', async () => {
  let turn = 0;
  let counting = setImmediate(function count() {
    turn++;
    counting = setImmediate(count);
  });
  onTestFinished(() => clearImmediate(counting));
  const bytesByTurn = new Map<number, number>();
  const take = defineOperation({
    summary: 'Read a file',
    effect: 'deliver',
    input: z.strictObject({ file: field.file({}) }),
    output: z.object({}),
    async run({ file }) {
      for await (const chunk of file.content.stream())
        bytesByTurn.set(turn, (bytesByTurn.get(turn) ?? 0) + chunk.length);
      return {};
    },
  });
  const reader = defineProvider({ id: 'reader', apiVersion: 1, origins: () => [], operations: { take } });
  const store = sqliteStore({ path: join(tempDir(), 'posthorn.db') });
  await using horn = createPosthorn({ store, plugins: [reader, outbox()] });
  await horn.accounts.add('a', { provider: 'reader', tokens: { accessToken: 'token' } });
  await horn.outbox.add('a', 'take', { file: { content: Buffer.alloc(4 * MIB) } });
  await horn.outbox.drain();
  const sizes = [...bytesByTurn.values()];
  expect(sizes.reduce((sum, size) => sum + size, 0)).toBe(4 * MIB);
  expect(Math.max(...sizes)).toBeLessThan(MIB);
});
