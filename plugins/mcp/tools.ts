import type { ToolAnnotations } from '@modelcontextprotocol/server';
import type { Effect, OperationInfo } from '../../core/plugin-entry.js';

/** One MCP tool: an operation of one provider, or of all that share its contract. */
export interface Tool {
  name: string;
  /** `mail` for an operation that every mail provider shares, else the provider's id. */
  group: string;
  info: OperationInfo;
  providers: string[];
}

/** An operation that is safe to retry may still delete or overwrite, and the table does not say which do. */
export const ANNOTATIONS: Readonly<Record<Effect, ToolAnnotations>> = {
  read: { readOnlyHint: true, openWorldHint: true },
  idempotent: { readOnlyHint: false, destructiveHint: true, idempotentHint: true, openWorldHint: true },
  // A delivery cannot be taken back, and its key makes calling it again harmless.
  deliver: { readOnlyHint: false, destructiveHint: true, idempotentHint: true, openWorldHint: true },
};

const snakeCase = (name: string): string => name.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`);

/** Streams are left out, since a tool call must end. */
export function toolsOf(operations: readonly OperationInfo[]): Tool[] {
  const tools = new Map<string, Tool>();
  for (const info of operations.filter(({ kind }) => kind !== 'stream')) {
    const group = info.contract ?? info.provider;
    const name = `${snakeCase(group)}_${snakeCase(info.name)}`;
    const tool = tools.get(name) ?? { name, group, info, providers: [] };
    tools.set(name, { ...tool, providers: [...tool.providers, info.provider] });
  }
  return [...tools.values()];
}

/** Whether a name given to `allow` means this tool: its own name, or its operation's in any spelling. */
export const isNamed = ({ name, info }: Tool, given: string): boolean =>
  [name, snakeCase(info.name)].includes(snakeCase(given).replaceAll('-', '_'));

/** The operation's input without the fields that name a local file, beside the fields that every tool has. */
export function inputSchemaOf({ info }: Tool): Record<string, unknown> {
  const { properties, required = [], ...rest } = info.input;
  const account = { type: 'string', description: "The account's name, as list_accounts gives it" };
  const idempotencyKey = {
    type: 'string',
    description: 'A name for this delivery. Calls with the same key deliver once. Default: one made from the content',
  };
  const all = { ...properties, account, ...(info.effect === 'deliver' && { idempotencyKey }) };
  return { ...rest, type: 'object', properties: withoutLocalFields(all), required: [...required, 'account'] };
}

function withoutLocalFields(schema: unknown): unknown {
  if (Array.isArray(schema)) return schema.map(withoutLocalFields);
  if (typeof schema !== 'object' || schema === null) return schema;
  const kept = Object.entries(schema).filter(([, item]) => !(typeof item === 'object' && item && 'x-local' in item));
  return Object.fromEntries(kept.map(([name, item]) => [name, withoutLocalFields(item)]));
}
