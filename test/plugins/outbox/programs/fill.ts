import { randomBytes } from 'node:crypto';
import { createPosthorn, sqliteStore, toPosthornError } from 'posthorn';
import { outbox } from 'posthorn/outbox';
import { mockProvider } from '../mock-provider.js';

// Adds jobs until the disk is full, and prints what became of each.
const horn = createPosthorn({
  store: sqliteStore({ path: process.argv[2] }),
  plugins: [mockProvider('https://courier.test'), outbox()],
});
const add = (text: string, bytes: number) =>
  horn.outbox.add('a', 'shout', { text, files: [{ content: randomBytes(bytes) }] }, { key: text }).then(
    () => ({ text }),
    (error) => ({ text, error: toPosthornError(error).toJSON() }),
  );
const results: object[] = await Promise.all([add('huge', 9_000_000), add('beside it', 10)]);
for (let round = 0, failures = 0; failures < 8; round++) {
  const added = await Promise.all([1, 2, 3, 4].map((number) => add(`${round}.${number}`, 100_000)));
  failures += added.filter((result) => 'error' in result).length;
  results.push(...added);
}
console.log(JSON.stringify({ results, counts: await horn.outbox.counts() }));
await horn.close();
