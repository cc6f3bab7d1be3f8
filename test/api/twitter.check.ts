// Never run: `npm run typecheck:usage` fails if TwitterClient and the schemas of X's operations differ.
import { type ByteSource, createPosthorn, hasErrorCode, type Json, type ProviderClient } from 'posthorn';
import { type TwitterClient, type TwitterExtras, type TwitterProvider, twitter } from 'posthorn/twitter';
import { expectTypeOf } from 'vitest';

type Written = Omit<TwitterClient, keyof TwitterExtras>;
type Derived = ProviderClient<TwitterProvider['operations']>;

type Opaque = Date | Uint8Array | ByteSource | AbortSignal | ((...args: never[]) => unknown);
/** The path of every field, since a missing optional field does not affect assignability. */
type Paths<T> = T extends Opaque
  ? never
  : T extends Promise<infer Item> | AsyncIterable<infer Item> | readonly (infer Item)[]
    ? Paths<Item>
    : T extends object
      ? { [Key in keyof T & string]-?: Key | `${Key}.${Paths<T[Key]>}` }[keyof T & string]
      : never;
type Same<A, B> = [A, B, Paths<A>, Paths<B>] extends [B, A, Paths<B>, Paths<A>] ? true : false;
type Signature<Method extends (...args: never[]) => unknown> = [Parameters<Method>, ReturnType<Method>];
type Differing = {
  [Name in keyof Written]: Same<Signature<Written[Name]>, Signature<Derived[Name]>> extends true ? never : Name;
}[keyof Written];

expectTypeOf<keyof Written>().toEqualTypeOf<keyof Derived>();
expectTypeOf<Differing>().toBeNever();

const x = createPosthorn({ plugins: [twitter()] }).twitter('bot');
expectTypeOf(x).toEqualTypeOf<TwitterClient>();
expectTypeOf(await x.post({ text: 'Hi' })).toExtend<Json>();
expectTypeOf(await x.get('1')).toExtend<Record<string, unknown>>();

// A copy of the provider with one more operation keeps that method.
const base = twitter();
const wider = { ...base, operations: { ...base.operations, unpost: base.operations.delete } };
await createPosthorn({ plugins: [wider] })
  .twitter('bot')
  .unpost('1');

// Resuming a thread, as docs/x.md shows it.
const posts = ['First', 'Second'];
try {
  await x.thread({ posts });
} catch (error) {
  if (!hasErrorCode(error, 'network', 'timeout', 'unavailable')) throw error;
  expectTypeOf(error.code).toExtend<'network' | 'timeout' | 'unavailable'>();
  const resume = error.details?.resume;
  if (typeof resume !== 'string') throw error;
  await x.thread({ posts, resume });
}
// @ts-expect-error The code is misspelt.
hasErrorCode(new Error(), 'rate_limited');
