import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { messageOf } from '../../core/errors/redact.js';
import { type Plugin, PosthornError, type PosthornOptions } from '../../core/index.js';
import { inbox } from '../../plugins/inbox/index.js';
import { outbox } from '../../plugins/outbox/index.js';
import { google } from '../../providers/google/index.js';
import { mailserver } from '../../providers/mailserver/index.js';
import { microsoft } from '../../providers/microsoft/index.js';
import { twitter } from '../../providers/twitter/index.js';

const DEFAULT_FILE = 'posthorn.config.mjs';
const BUILT_IN = { google, microsoft, mailserver, twitter, inbox, outbox };

/**
 * The file is needed before the command line can be parsed, since its providers add commands. A `--config` that may be
 * another flag's value, such as a subject, is ignored: it would run code.
 */
export function configFlagIn(args: readonly string[]): string | undefined {
  for (const [index, arg] of args.entries()) {
    if (arg === '--') break;
    const previous = args[index - 1] ?? '';
    if (/^-[^=]*$/.test(previous) && !['--json', '--sandbox', '--verbose'].includes(previous)) continue;
    if (arg === '--config') return args[index + 1];
    if (arg.startsWith('--config=')) return arg.slice('--config='.length);
  }
  return undefined;
}

/** The file's options, with the built-in plugins that it does not name. */
export async function loadConfig(flag: string | undefined): Promise<PosthornOptions> {
  const named = flag ?? (process.env.POSTHORN_CONFIG || undefined);
  const path = resolve(named ?? DEFAULT_FILE);
  const options = named !== undefined || existsSync(path) ? await importConfig(path) : {};
  const own = options.plugins ?? [];
  const missing = Object.entries(BUILT_IN).filter(([id]) => !own.some((plugin) => plugin?.id === id));
  return { ...options, plugins: [...own, ...missing.map(([, make]): Plugin => make())] };
}

const isOptions = (value: unknown): value is Partial<PosthornOptions> =>
  typeof value === 'object' &&
  value !== null &&
  !Array.isArray(value) &&
  !('accounts' in value) &&
  (!('plugins' in value) || Array.isArray(value.plugins));

async function importConfig(path: string): Promise<Partial<PosthornOptions>> {
  const hint = 'It must export the options of createPosthorn: export default { plugins: [google({ clientId })] }.';
  if (!existsSync(path)) throw new PosthornError('file-not-found', `The configuration ${path} does not exist`);
  const exported: { default?: unknown } = await import(pathToFileURL(path).href).catch((cause: unknown) => {
    if (cause instanceof PosthornError) throw cause;
    throw new PosthornError('invalid-config', `${path} cannot be loaded: ${messageOf(cause)}`, { hint, cause });
  });
  if (isOptions(exported.default)) return exported.default;
  throw new PosthornError('invalid-config', `${path} has no options as its default export`, { hint });
}
