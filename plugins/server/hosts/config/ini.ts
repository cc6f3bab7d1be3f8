import { dirname, resolve } from 'node:path';
import { type IniSection, parseIni } from '../../../../core/plugin-entry.js';
import { readSmallFile } from './files.js';
import { hostKeys, type IniKeys, serverKeys } from './ini-keys.js';
import { messageOf, type Problem } from './problem.js';

/** Options that are yet to be validated. */
export interface Draft {
  readonly options: Readonly<Record<string, unknown>>;
  /** What the user calls the option at a dotted path. */
  label(path: string): string;
}

export interface HostsFile {
  readonly settings: Draft;
  readonly hosts: readonly Draft[];
  readonly problems: readonly Problem[];
}

/** Reads IcsHosts' INI form: a `[HostN]` section for each host, and server-wide keys in any other. */
export async function readHostsFile(path: string, encoding: string | undefined): Promise<HostsFile> {
  const ini = parseIni(await readSmallFile(path, 'hosts file'), { source: path, encoding });
  const problems = ini.warnings.map((message): Problem => ({ level: 'warning', message }));
  const folder = dirname(resolve(path));
  const settings = new Map<string, unknown>();
  const hosts: Draft[] = [];

  for (const section of ini.sections) {
    if (!/^host\s*\d*$/i.test(section.name)) {
      const read = readSection(section, serverKeys, folder, undefined);
      problems.push(...read.problems);
      for (const [option, value] of read.values) if (!settings.has(option)) settings.set(option, value);
      continue;
    }
    const tag = section.get('HostTag') || section.name;
    const read = readSection(section, hostKeys, folder, tag);
    if (read.values.get('enabled') === false) continue;
    problems.push(...read.problems);
    if (read.problems.some((problem) => problem.level === 'error')) continue;
    hosts.push({ options: { ...nest(read.values, tag, problems), tag }, label: labeller(hostKeys) });
  }
  return { settings: { options: Object.fromEntries(settings), label: labeller(serverKeys) }, hosts, problems };
}

function readSection(
  section: IniSection,
  keys: IniKeys,
  folder: string,
  host: string | undefined,
): { values: Map<string, unknown>; problems: Problem[] } {
  const values = new Map<string, unknown>();
  const problems: Problem[] = [];
  const unread = new Map(section.entries.map((entry) => [entry.key.toLowerCase(), entry]));
  // Going by the table lets the first of two spellings win, as HostEnabled does over Enabled.
  for (const [key, [option, read]] of Object.entries(keys)) {
    const entry = unread.get(key.toLowerCase());
    unread.delete(key.toLowerCase());
    if (!entry?.value || values.has(option)) continue;
    try {
      const value = read(entry.value, folder);
      if (value !== undefined) values.set(option, value);
    } catch (error) {
      const message = `${key} is ${JSON.stringify(entry.value)} on line ${entry.line}: ${messageOf(error)}`;
      problems.push({ level: 'error', host, message });
    }
  }
  for (const { key, line } of unread.values()) {
    const message = `${JSON.stringify(key)} in [${section.name}] on line ${line} does not apply here and is ignored`;
    const misplaced = Object.keys(host ? serverKeys : hostKeys).some(
      (name) => name.toLowerCase() === key.toLowerCase(),
    );
    const hint = host ? 'It belongs in a [Server] section.' : 'It belongs in a section named [Host1], [Host2]…';
    problems.push({ level: 'warning', host, message, hint: misplaced ? hint : undefined });
  }
  return { values, problems };
}

function nest(values: ReadonlyMap<string, unknown>, host: string, problems: Problem[]): Record<string, unknown> {
  const under = (prefix: string): Record<string, unknown> =>
    Object.fromEntries(
      [...values].flatMap(([option, value]) =>
        option.startsWith(prefix) ? [[option.slice(prefix.length), value]] : [],
      ),
    );
  const addresses = Object.values(under('addresses.'));
  if (values.has('redirect.url') && !values.has('redirect.status')) {
    problems.push({
      level: 'warning',
      host,
      message: 'WebRedirectURL is ignored, since WebRedirectStat is 0 or blank',
    });
  }
  return {
    ...Object.fromEntries([...values].filter(([option]) => !option.includes('.'))),
    addresses: addresses.length > 0 ? addresses : undefined,
    redirect: values.has('redirect.status') ? under('redirect.') : undefined,
    order: values.has('order.supplier') ? under('order.') : undefined,
  };
}

function labeller(keys: IniKeys): Draft['label'] {
  return (path) =>
    Object.entries(keys).find(
      ([, [option]]) => `${path}.`.startsWith(`${option}.`) || option.startsWith(`${path}.`),
    )?.[0] ?? path;
}
