import { z } from 'zod';

/**
 * An optional field that also takes `null` for "absent", as forms and database rows give it. So does `''`, unless the
 * schema has a meaning for it.
 */
export function omissible<Schema extends z.ZodType>(
  schema: Schema,
): z.ZodOptional<z.ZodType<z.output<Schema> | undefined, z.input<Schema> | null | undefined>>;
export function omissible(schema: z.ZodType): z.ZodType {
  const isAbsent = (value: unknown): boolean => value === null || (value === '' && !schema.safeParse('').success);
  return z.preprocess((value) => (isAbsent(value) ? undefined : value), schema.optional()).optional();
}
