import { readdirSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect, test } from 'vitest';
import { flood, listen, scripted, scriptedImap, scriptedPop3, scriptedSmtp } from '../providers/mailserver/fixtures.js';
import { runScript, tempDir } from '../support/process.js';

// The young generation is capped too: by default Node 24 lets it hold 192 MiB of garbage, and Node 20 only 48.
const HEAP_CAP = ['--max-old-space-size=128', '--max-semi-space-size=16'];
// Garbage that has not been collected yet, and memory that the allocator keeps.
const SLACK_MIB = 200;

// What may be held before the refusal, in MiB. Smallest first, since a process seldom gives memory back.
const HELD = {
  ...{ 'account name': 0, 'INI bytes': 0, 'credentials file': 0, 'mail bytes': 0, 'attached file': 0 },
  ...{ 'HTTP headers': 0, 'POP3 status': 0, 'POP3 capabilities': 0, 'IMAP literal': 0 },
  ...{ attachments: 0, addresses: 0, 'header value': 0, 'hosts file': 0, 'mail nesting': 1 },
  ...{ 'outbox key': 0, 'outbox page': 0, 'outbox nesting': 0, 'outbox file': 0, 'outbox stream': 1 },
  ...{
    'API headers': 0,
    'API declared body': 0,
    'API idempotency key': 0,
    'API depth': 1,
    'API body in single bytes': 4,
  },
  ...{ 'relay command': 0, 'relay declared message': 0, 'relay recipients': 1 },
  ...{ 'IMAP short lines': 0, 'IMAP empty lines': 0, 'IMAP unreadable lines': 0, 'IMAP foreign tags': 0 },
  ...{ 'IMAP growing folder': 0, 'IMAP challenges': 0, 'IMAP upload': 4 },
  ...{ 'attached stream': 1, 'token reply': 1, 'HTTP reply in single bytes': 1, 'X stream': 1 },
  ...{ 'SMTP line': 1, 'SMTP lines': 1, 'INI lines': 16, 'mail header': 16, 'mail headers': 16, 'mail parts': 16 },
  ...{ 'HTTP error': 32, 'IMAP line': 32, 'POP3 ids': 32, 'HTTP reply': 64 },
  ...{ 'IMAP lines': 32, 'IMAP search rows': 32, 'IMAP empty literals': 32, 'IMAP message rows': 64 },
  ...{ 'IMAP folders': 64, 'IMAP folder names': 64, 'IMAP rows of a huge folder': 64 },
  ...{
    cursor: 64,
    'API body': 36,
    'relay line': 36,
    'relay message': 36,
    'API tokens': 3 * 36,
    'API bodies at once': 16 + 36,
  },
  ...{ 'MidWare request': 64, 'POP3 message': 256, 'IMAP bodies': 272, 'MidWare reply': 256 },
};
const OTHER_CODES = {
  ...{ 'account name': 'invalid-input', 'HTTP headers': 'network' },
  ...{ attachments: 'invalid-input', addresses: 'invalid-input', 'header value': 'invalid-input' },
  ...{ cursor: 'invalid-input', 'hosts file': 'invalid-config' },
  ...{ 'outbox key': 'invalid-input', 'outbox page': 'invalid-input', 'outbox nesting': 'invalid-input' },
  ...{ 'API headers': '431', 'API idempotency key': '400', 'API bodies at once': '429', 'API depth': '413' },
  ...{ 'API declared body': '413', 'API body': '413', 'API body in single bytes': '413', 'API tokens': '413' },
  ...{ 'relay command': '421', 'relay declared message': '552', 'relay recipients': '452' },
  ...{ 'relay line': '421', 'relay message': '552', 'MidWare request': '406' },
};

const pour = (socket, start, text) => {
  socket.write(start);
  return flood(socket, text);
};

async function httpServer(status) {
  const { at } = await listen((socket) =>
    socket.once('data', (request) => {
      const head = `HTTP/1.1 ${status} Endless\r\n`;
      if (request.includes('/headers')) pour(socket, head, 'a: b\r\n');
      else if (/\/drip|\/stream/.test(request)) pour(socket, `${head}transfer-encoding: chunked\r\n\r\n`, '1\r\nx\r\n');
      else pour(socket, `${head}\r\n`, 'x');
    }),
  );
  return `http://${at.host}:${at.port}`;
}

async function endlessServers() {
  const smtp = (text) => scriptedSmtp((stage, socket) => (stage === 'MAIL' ? flood(socket, text) : undefined));
  const imap = (start, text, asked = /^UID FETCH/, usual = {}) =>
    scriptedImap((command, socket) => (asked.test(command) ? pour(socket, start, text) : usual[command.split(' ')[0]]));
  const long = 'x'.repeat(60_000);
  const pop3 = (command, start, text) =>
    scriptedPop3((line, socket) => (line === command ? pour(socket, start, text) : undefined));
  const started = Object.entries({
    'SMTP line': smtp('2'),
    'SMTP lines': smtp('250-More\r\n'),
    'IMAP literal': imap('* 1 FETCH (BODY[] {4000000000}\r\n', 'x'),
    'IMAP line': imap('* OK ', 'x'),
    'IMAP lines': imap('', `* OK ${long}\r\n`),
    'IMAP bodies': imap('', `* 1 FETCH (BODY[] {${long.length}}\r\n${long})\r\n`),
    'IMAP short lines': imap('', '* OK x\r\n'),
    'IMAP empty lines': imap('', '\r\n'),
    'IMAP unreadable lines': imap('', '* (\r\n'),
    'IMAP foreign tags': imap('', 'x OK x\r\n'),
    'IMAP growing folder': imap('', '* 4000000000 EXISTS\r\n'),
    'IMAP empty literals': imap('* 1 FETCH (', 'a {0}\r\n'),
    'IMAP message rows': imap('', '* 1 FETCH (UID 7 FLAGS ())\r\n'),
    'IMAP rows of a huge folder': imap('', '* 1 FETCH (UID 8 FLAGS ())\r\n', /^UID FETCH/, {
      SELECT: '* 300000 EXISTS\r\n* OK [UIDVALIDITY 1] Valid',
    }),
    'IMAP search rows': imap('', `* SEARCH${' 1234567'.repeat(1000)}\r\n`, /^UID SEARCH/),
    'IMAP folders': imap('', '* LIST () "/" a\r\n', /^LIST .*\*/),
    'IMAP folder names': imap('', `* LIST () "/" {${long.length}}\r\n${long}\r\n`, /^LIST .*\*/),
    'IMAP upload': imap('', '* OK x\r\n', /^APPEND/, {
      CAPABILITY: '* CAPABILITY IMAP4rev1 UIDPLUS',
      LIST: '* LIST (\\Drafts) "/" Drafts',
    }),
    'IMAP challenges': scripted('* OK [CAPABILITY IMAP4rev1 AUTH=PLAIN] Ready', (line, socket) => {
      if (line.includes(' AUTHENTICATE ')) return flood(socket, '+ \r\n');
      return line.endsWith(' CAPABILITY') ? `* CAPABILITY IMAP4rev1 AUTH=PLAIN\r\n${line.split(' ')[0]} OK Done` : null;
    }),
    'POP3 status': pop3('RETR 1', '+OK ', 'x'),
    'POP3 capabilities': pop3('CAPA', '+OK\r\n', 'TOP\r\n'),
    'POP3 ids': pop3('UIDL', '+OK\r\n', '1 a\r\n'),
    'POP3 message': pop3('RETR 1', '+OK\r\n', 'x'),
    'MidWare reply': scripted('Welcome', (_, socket) => pour(socket, '200 ', 'x')),
  });
  return Object.fromEntries(await Promise.all(started.map(async ([name, server]) => [name, (await server).at])));
}

test('under a memory cap, whatever is past a limit is refused, and the process exits', async () => {
  const dir = tempDir();
  const hugeFile = join(dir, 'huge');
  writeFileSync(hugeFile, '');
  truncateSync(hugeFile, 2 ** 32);
  const servers = { ...(await endlessServers()), 'HTTP error': await httpServer(500) };
  const plan = { api: await httpServer(200), servers, hugeFile, names: Object.keys(HELD) };
  const { stdout, ...end } = await runScript(
    fileURLToPath(new URL('limits-child.ts', import.meta.url)),
    [JSON.stringify(plan)],
    { nodeArgs: [...HEAP_CAP, '--expose-gc'], env: { TMPDIR: dir, TSX_DISABLE_CACHE: '1' } },
  );
  const outcomes = stdout.match(/.+/g)?.map((line) => JSON.parse(line)) ?? [];
  for (const { name, code, message, grownMib } of outcomes) {
    expect.soft(code, `${name}: ${message}`).toBe(OTHER_CODES[name] ?? 'too-large');
    expect.soft(grownMib, name).toBeLessThan(HELD[name] + SLACK_MIB);
  }
  expect(end).toEqual({ code: 0, signal: null, stderr: '' });
  expect(outcomes.map(({ name }) => name)).toEqual(plan.names);
  expect(readdirSync(dir).filter((name) => name.startsWith('posthorn'))).toEqual([]);
}, 400_000);
