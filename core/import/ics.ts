import { PosthornError } from '../errors/posthorn-error.js';
import { maskOnInspect } from '../oauth/mask-on-inspect.js';
import { AUTHORITY, GUID } from '../oauth/presets/microsoft.js';
import { type IniFile, parseIni } from '../text/ini.js';
import type { ImportedCredentials } from './credentials.js';

const KEYS = ['RestEmailType', 'ClientId', 'ClientSecret', 'RefrToken', 'MsUserAuth', 'OAEdgeCacheDir'];
const TYPES = ['RestEmailGoogle', 'RestEmailMSRest', 'RestEmailMSSmtp'] as const;
const NAMED = 10;

const same = (one: string, other: string): boolean => one.toLowerCase() === other.toLowerCase();

// A secret that was pasted on a line of its own reads as a key if it ends in "=".
const isPlainName = (name: string): boolean => /^[a-z][a-z ._-]{0,23}\d{0,3}$/i.test(name);

function noSection(ini: IniFile, name: string, source: string): PosthornError {
  const likely = ini.sections.filter((section) => section.get('ClientId') !== undefined).slice(0, NAMED);
  const names = likely.map((section) => JSON.stringify(section.name)).join(', ');
  return new PosthornError('invalid-config', `${source} has no section named ${JSON.stringify(name)}`, {
    hint: names
      ? `Name the section to read. These have a ClientId: ${names}.`
      : "Give an ICS settings file, or Google's client_secret or service-account JSON.",
  });
}

/** The settings file of ICS's TIcsRestEmail. */
export function readIcs(text: string, name: string, source: string): ImportedCredentials {
  const ini = parseIni(text, { source });
  const section = ini.section(name);
  if (!section) throw noSection(ini, name, source);
  const invalid = (problem: string, hint: string): PosthornError =>
    new PosthornError('invalid-config', `${source}, section ${JSON.stringify(section.name)}: ${problem}`, { hint });

  const value = (key: string): string | undefined => {
    const found = section.get(key)?.trim();
    if (!found || /^[\x21-\x7e]+$/.test(found)) return found || undefined;
    throw invalid(`${key} holds a space or a character that is not ASCII`, 'Copy it again, with no comment after it.');
  };

  const type = TYPES.find((known) => same(known, value('RestEmailType') ?? 'RestEmailGoogle'));
  if (!type) throw invalid('RestEmailType is not known', `Use one of ${TYPES.join(', ')}.`);
  const [clientId, clientSecret, refreshToken] = [value('ClientId'), value('ClientSecret'), value('RefrToken')];
  if (!clientId) throw invalid('ClientId is empty or missing', "Copy it from the app's page in the vendor's console.");
  if (!value('RestEmailType') && GUID.test(clientId)) {
    throw invalid(
      "RestEmailType is missing, which means Google, but ClientId looks like Microsoft's",
      'Set it to RestEmailMSRest or RestEmailMSSmtp.',
    );
  }

  const unknown = section.entries.filter(({ key }) => !KEYS.some((known) => same(known, key)));
  const warnings = [
    ...ini.warnings,
    ...unknown.map(({ key, line }) => `${source}, line ${line}: ${isPlainName(key) ? key : 'this key'} is not read`),
  ];
  const app = {
    clientId,
    ...(clientSecret && { clientSecret }),
    // What ICS apps are registered with, kept for the next sign-in.
    redirectUri: `http://localhost:8080/${type === 'RestEmailGoogle' ? 'gmail' : 'microsoft'}/`,
    ...(refreshToken && { tokens: maskOnInspect({ refreshToken }) }),
  };
  const found = { kind: 'ics', next: refreshToken ? 'add' : 'login', warnings } as const;
  if (type === 'RestEmailGoogle') {
    if (!clientSecret) warnings.push(`${source}: ClientSecret is empty, and Google needs it`);
    return { ...found, options: { provider: 'google', ...app } };
  }

  const authority = value('MsUserAuth')?.toLowerCase() ?? 'consumers';
  if (!AUTHORITY.test(authority)) {
    throw invalid(
      'MsUserAuth is not an authority',
      "Use consumers, organizations, common, or a tenant's id or domain.",
    );
  }
  const transport = type === 'RestEmailMSSmtp' ? 'pop3' : 'rest';
  if (transport === 'pop3' && refreshToken) {
    warnings.push(`${source} holds no address, and SMTP and POP3 need it: give the mailbox's address too`);
  }
  // ICS asks for sending and reading only, and a refresh cannot ask for more than was granted.
  return { ...found, options: { provider: 'microsoft', ...app, authority, transport, access: ['send', 'read'] } };
}
