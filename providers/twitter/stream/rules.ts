import { z } from 'zod';
import { defineOperation, type OperationContext, PosthornError } from '../../../core/plugin-entry.js';
import { needsApp } from '../api/access.js';
import { v2 } from '../api/client.js';
import { describe, id, parseResponse, problems, typeOf } from '../api/responses.js';
import type { StreamRule } from '../types.js';

const PATH = 'tweets/search/stream/rules';
// Enterprise's limits; X itself refuses what a smaller plan does not allow.
const MAX_RULES = 25_000;
const MAX_RULE_LENGTH = 2048;
const MAX_PAGE_SIZE = 1000;

const rule = z.object({ id, value: z.string(), tag: z.string().optional() });

const rulesResponse = z.object({
  data: z.array(rule).default([]),
  errors: problems,
  meta: z.object({ next_token: z.string().optional() }),
});

async function readRules(context: OperationContext): Promise<StreamRule[]> {
  const api = await v2(context);
  const all: StreamRule[] = [];
  let token: string | undefined;
  for (let pages = 0; pages <= MAX_RULES / MAX_PAGE_SIZE; pages++) {
    const { data, meta } = parseResponse(rulesResponse, await api.get(PATH, { pagination_token: token }));
    all.push(...data);
    token = meta.next_token;
    if (!token) return all;
  }
  throw new PosthornError('bad-response', "X's list of rules does not end", { hint: 'Retry later.' });
}

export const rules = defineOperation({
  summary: "List the filtered stream's rules",
  effect: 'read',
  input: z.strictObject({}),
  output: z.array(rule),
  unsupported: needsApp,
  run: (_input, context) => readRules(context),
});

const value = z.string().max(MAX_RULE_LENGTH).regex(/\S/, 'must not be blank');
const newRule = z
  .union([value, z.strictObject({ value, tag: z.string().optional() })])
  .transform((given) => (typeof given === 'string' ? { value: given } : given));

export const addRules = defineOperation({
  summary: 'Add rules to the filtered stream, unless it has them',
  effect: 'idempotent',
  argument: 'rules',
  input: z.strictObject({
    rules: z.array(newRule).min(1).max(MAX_RULES).meta({ description: "In X's search syntax", 'x-flag': 'rule' }),
  }),
  output: z.array(rule),
  unsupported: needsApp,
  async run({ rules: add }, context) {
    const { data, errors } = parseResponse(
      rulesResponse.partial({ meta: true }),
      await (await v2(context)).post(PATH, { add }),
    );
    const refused = errors.filter((problem) => typeOf(problem) !== 'duplicate-rules');
    if (refused.length > 0) {
      throw new PosthornError('rejected', `X refused a rule: ${describe(refused)}`, {
        hint: 'Correct the rules in details.refused, and add them all again.',
        details: { refused: refused.flatMap((problem) => problem.value ?? []), added: data },
      });
    }
    if (errors.length === 0) return data;
    const known = new Map((await readRules(context)).map((one) => [one.value, one]));
    return add.flatMap((wanted) => known.get(wanted.value) ?? []);
  },
});

const deleted = z.object({ deleted: z.number() });

export const deleteRules = defineOperation({
  summary: 'Delete rules of the filtered stream',
  effect: 'idempotent',
  argument: 'ids',
  input: z.strictObject({ ids: z.array(id).max(MAX_RULES).meta({ description: 'Rule ids', 'x-flag': 'id' }) }),
  output: deleted,
  unsupported: needsApp,
  async run({ ids }, context) {
    if (ids.length === 0) return { deleted: 0 };
    const response = await (await v2(context)).post(PATH, { delete: { ids } });
    return parseResponse(z.object({ meta: z.object({ summary: deleted }) }), response).meta.summary;
  },
});
