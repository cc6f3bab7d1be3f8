import { z } from 'zod';
import { PosthornError } from '../errors/posthorn-error.js';
import type { OperationInfo } from '../plugin/dispatch.js';
import type { Operation } from '../plugin/operation.js';
import type { Plugin, Provider } from '../plugin/provider.js';

const API_VERSION = 1;
const NAME = /^[a-z][a-zA-Z0-9]*$/;
// `then` would make the instance or a client look like a promise.
const RESERVED_IDS = ['accounts', 'operations', 'mail', 'close', 'then'];
const RESERVED_OPERATIONS = ['supports', 'then'];

export const isProvider = (plugin: Plugin): plugin is Provider => 'operations' in plugin;

export const kindOf = (operation: object): OperationInfo['kind'] =>
  'page' in operation ? 'list' : 'stream' in operation ? 'stream' : 'call';

const refuse = (message: string, hint: string): PosthornError => new PosthornError('invalid-plugin', message, { hint });

/** Checks the plugins, and orders them so that each follows those that it requires. */
export function orderPlugins(plugins: readonly Plugin[]): Plugin[] {
  const byId = new Map<string, Plugin>();
  for (const plugin of plugins) {
    checkPlugin(plugin);
    if (byId.has(plugin.id)) throw refuse(`Two plugins have the id "${plugin.id}"`, 'List each plugin once.');
    byId.set(plugin.id, plugin);
  }
  const ordered = new Set<Plugin>();
  const place = (plugin: Plugin, path: string[]): void => {
    if (path.includes(plugin.id)) {
      throw refuse(`Plugins require each other: ${[...path, plugin.id].join(' → ')}`, 'Break the circle.');
    }
    for (const id of plugin.requires ?? []) {
      const required = byId.get(id);
      if (!required) throw refuse(`The plugin "${plugin.id}" requires the plugin "${id}"`, `Add ${id}() to plugins.`);
      place(required, [...path, plugin.id]);
    }
    ordered.add(plugin);
  };
  for (const plugin of plugins) place(plugin, []);
  return [...ordered];
}

function checkPlugin(plugin: Plugin): void {
  if (typeof plugin !== 'object' || typeof plugin?.id !== 'string') {
    throw refuse('An entry of plugins is not a plugin', 'Call its factory: write google(), not google.');
  }
  const { id, apiVersion } = plugin;
  if (apiVersion !== API_VERSION) {
    throw refuse(
      `The plugin "${id}" was written for plugin API version ${String(apiVersion)}, and this Posthorn has version ${API_VERSION}`,
      apiVersion > API_VERSION
        ? 'Upgrade Posthorn.'
        : `Upgrade the plugin; it must declare apiVersion: ${API_VERSION}.`,
    );
  }
  checkName(id, RESERVED_IDS, 'a plugin');
  if (!isProvider(plugin)) return;
  for (const [name, operation] of Object.entries(plugin.operations)) {
    checkName(name, RESERVED_OPERATIONS, `an operation of "${id}"`);
    const runs = 'run' in operation || 'page' in operation || 'stream' in operation;
    if (
      !runs ||
      !operation.input ||
      !operation.output ||
      !['read', 'idempotent', 'deliver'].includes(operation.effect)
    ) {
      throw refuse(`The operation ${id}.${name} is incomplete`, 'It needs an effect, an input, an output and run.');
    }
    if (!(operation.input instanceof z.core.$ZodType && operation.output instanceof z.core.$ZodType)) {
      throw refuse(`The schemas of ${id}.${name} are not of zod 4`, "Make them with: import { z } from 'posthorn'.");
    }
  }
}

function checkName(name: string, reserved: string[], subject: string): void {
  if (NAME.test(name) && !reserved.includes(name) && !(name in Object.prototype)) return;
  throw refuse(
    `"${name}" cannot be the name of ${subject}`,
    `Use letters and digits, starting in lower case, and none of: ${reserved.join(', ')}.`,
  );
}

const schemas = {
  input: new WeakMap<z.ZodType, OperationInfo['input']>(),
  output: new WeakMap<z.ZodType, OperationInfo['input']>(),
};

function jsonSchema(schema: z.ZodType, io: 'input' | 'output'): OperationInfo['input'] {
  const made = schemas[io].get(schema) ?? z.toJSONSchema(schema, { io, unrepresentable: 'any' });
  schemas[io].set(schema, made);
  return made;
}

/** The schemas are made on first use: most programs never ask, and it would slow their start. */
export const describeOperation = (provider: string, name: string, operation: Operation): OperationInfo => ({
  provider,
  name,
  summary: operation.summary,
  effect: operation.effect,
  kind: kindOf(operation),
  argument: operation.argument,
  contract: operation.contract,
  get input() {
    return jsonSchema(operation.input, 'input');
  },
  get output() {
    return jsonSchema(operation.output, 'output');
  },
});
