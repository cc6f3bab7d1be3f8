import type { z } from 'zod';
import { type Binding, planBindings } from './bindings.js';
import { hostSchema, settingsSchema } from './host.js';
import { type Draft, type HostsFile, readHostsFile } from './ini.js';
import type { HostOptions, HostsOptions } from './options.js';
import { type Problem, problemOf } from './problem.js';
import { type Environment, hostProblems } from './rules.js';

export interface Config extends Environment {
  readonly bindings: readonly Binding[];
  readonly problems: readonly Problem[];
}

const defaultHost: HostOptions = { port: 8025 };
const asWritten = (path: string): string => path;

/** Joins the options and the INI file, and collects every problem rather than stopping at the first. */
export async function loadConfig(options: HostsOptions): Promise<Config> {
  const problems: Problem[] = [];
  let file: HostsFile | undefined;
  try {
    if (options.hostsFile !== undefined) file = await readHostsFile(options.hostsFile, options.hostsFileEncoding);
    problems.push(...(file?.problems ?? []));
  } catch (error) {
    problems.push(problemOf(error));
  }

  const given = Object.fromEntries(Object.entries(options).filter(([, value]) => value !== undefined));
  const merged: Draft = {
    options: { ...file?.settings.options, ...given },
    label: (path) => (path in given || !file ? path : file.settings.label(path)),
  };
  const settings = validate(settingsSchema, merged, problems) ?? settingsSchema.parse({});

  const inCode = (options.hosts ?? (options.hostsFile === undefined ? [defaultHost] : []))
    .map((host, index) => ({ ...host, tag: host.tag ?? `Host${index + 1}` }))
    .filter((host) => host.enabled !== false)
    .map((host): Draft => ({ options: host, label: asWritten }));
  const valid = [...inCode, ...(file?.hosts ?? [])].flatMap((draft) => {
    const host = validate(hostSchema, draft, problems, String(draft.options.tag));
    return host ? [{ host, label: draft.label }] : [];
  });

  const { dns, suppliers, handlers } = options;
  const server = { ...settings, dns, suppliers, handlers, hosts: valid.map(({ host }) => host) };
  if (valid.length === 0 && !problems.some((problem) => problem.level === 'error')) {
    problems.push({ level: 'error', message: 'No host is enabled', hint: 'Add one, as hosts or a [Host1] section.' });
  }
  for (const { host, label } of valid) problems.push(...hostProblems(host, label, server));
  for (const tag of Object.keys(handlers ?? {})) {
    if (server.hosts.some((host) => host.tag === tag && host.protocol === 'http')) continue;
    problems.push({ level: 'warning', message: `The handler "${tag}" matches the tag of no HTTP host` });
  }
  const plan = planBindings(server.hosts);
  return { ...server, bindings: plan.bindings, problems: [...problems, ...plan.problems] };
}

function validate<T>(schema: z.ZodType<T>, draft: Draft, problems: Problem[], host?: string): T | undefined {
  const result = schema.safeParse(draft.options);
  for (const { path, message } of result.error?.issues ?? []) {
    const prefix = path.length > 0 ? `${draft.label(path.join('.'))}: ` : '';
    problems.push({ level: 'error', host, message: prefix + message });
  }
  return result.data;
}
