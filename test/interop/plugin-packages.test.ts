import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { cpSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { afterAll, beforeAll, describe, expect, test, vi } from 'vitest';
import { jmapServer } from '../examples/jmap-server.js';
import { mastodonServer } from '../examples/mastodon-server.js';
import { exec, installed } from '../support/installed.js';
import { root } from '../support/process.js';

const TYPED = `
import { createPosthorn } from 'posthorn';
import { jmap } from 'posthorn-jmap';
import { mastodon } from 'posthorn-mastodon';

const horn = createPosthorn({ plugins: [mastodon(), jmap()] });
const posted: Date = (await horn.mastodon('social').post({ text: 'typed', visibility: 'unlisted' })).createdAt;
const accepted: string[] = (await horn.jmap('letters').send({ to: 'bob@example.com', subject: 'typed' })).accepted;
console.log(JSON.stringify([posted.getUTCFullYear(), accepted]));

export async function refusedByTheCompiler() {
  // @ts-expect-error: no such visibility
  await horn.mastodon('social').post({ visibility: 'loud' });
  // @ts-expect-error: no such field
  for await (const { likes } of horn.mastodon('social').posts()) console.log(likes);
  // @ts-expect-error: a JMAP account needs its url
  await horn.accounts.add('letters', { provider: 'jmap', password: 'x' });
}`;

const REMOTE = `
import { connectPosthorn } from 'posthorn/broker';

const { port, key, provider, account, operation, input } = JSON.parse(process.argv[2]);
const remote = await connectPosthorn({ host: '127.0.0.1', port, key });
console.log(JSON.stringify(await remote[provider](account)[operation](input)));
await remote.close();`;

const social = await mastodonServer();
const letters = await jmapServer();
let app: Awaited<ReturnType<typeof installed>>;
let server: ReturnType<typeof spawn> | undefined;
let key = '';
const ports: Record<string, number> = {};

const write = (name: string, content: string | Buffer) => writeFileSync(join(app.dir, name), content);
const json = async (...args: string[]) => JSON.parse((await app.posthorn([...args, '--json'])).stdout);

/** Builds and packs an example against the installed package, and installs what that gives. */
async function installExample(name: string) {
  const source = join(app.dir, `${name}-source`);
  cpSync(join(root, 'docs/examples', name), source, { recursive: true });
  await exec(source, 'npm', ['pack', '--pack-destination', app.dir]);
  await exec(app.dir, 'npm', ['install', '--prefer-offline', '--no-audit', `./posthorn-${name}-0.1.0.tgz`]);
}

beforeAll(async () => {
  const { devDependencies } = JSON.parse(readFileSync(join(root, 'docs/examples/jmap/package.json'), 'utf8'));
  app = await installed({ also: Object.entries(devDependencies).map(([name, range]) => `${name}@${range}`) });
  for (const name of ['mastodon', 'jmap']) await installExample(name);
  write(
    'posthorn.config.mjs',
    `import { jmap } from 'posthorn-jmap';
     import { mastodon } from 'posthorn-mastodon';
     export default {
       plugins: [mastodon(${JSON.stringify(social.app)}), jmap()],
       openBrowser: async (url) => void (await (await fetch(url)).text()),
     };`,
  );
  write('token.txt', letters.accessToken);
  write('remote.mjs', REMOTE);
  await json('login', 'social', '--provider', 'mastodon', '--server', social.url);
  await json(
    'login',
    'letters',
    '--provider',
    'jmap',
    '--url',
    letters.account.url,
    '--access-token-file',
    'token.txt',
  );
  key = (await json('keys', 'create', 'test', '--account', '*', '--operation', '*')).secret;

  const args = ['node_modules/.bin/posthorn', 'serve', '--http', '0', '--midware', '0', '--json'];
  const started = spawn(process.execPath, args, { cwd: app.dir, env: { ...process.env, ...app.env } });
  server = started;
  const [line] = await once(createInterface(started.stdout), 'line');
  for (const { protocol, endpoints } of JSON.parse(line).hosts) ports[protocol] = endpoints[0].port;
}, 900_000);

afterAll(async () => {
  if (server?.kill()) await once(server, 'close');
  for (const service of [social, letters]) service.close();
  app?.remove();
});

test('each has typed methods', async () => {
  write('typed.ts', TYPED);
  const options = ['--strict', '--module', 'nodenext', '--target', 'es2023', '--types', 'node', '--skipLibCheck'];
  await exec(app.dir, join(app.dir, 'node_modules/.bin/tsc'), [...options, 'typed.ts']);
  expect(JSON.parse((await app.node(['typed.js'])).stdout)).toEqual([2026, ['bob@example.com']]);
  expect([social.delivered('typed'), letters.delivered('typed')]).toEqual([1, 1]);
});

test('each has commands, with flags made from its schemas', async () => {
  write('horn.png', Buffer.from([137, 80, 78, 71]));
  const { id } = await json(
    'post',
    'social',
    'By command',
    '--media',
    'horn.png',
    '--alt',
    'A horn',
    '--warning',
    'Loud',
  );
  expect(social.statuses.at(-1)).toMatchObject({ id, status: 'By command', spoiler_text: 'Loud' });
  expect([...social.media.values()]).toMatchObject([{ name: 'horn.png', alt: 'A horn', used: true }]);
  expect(await json('posts', 'social', '--limit', '1')).toMatchObject([{ id }]);

  await json(
    'send',
    'letters',
    '--to',
    letters.account.address,
    '--subject',
    'By command',
    '--text',
    'Hi',
    '--attach',
    'horn.png',
  );
  const [listed] = await json('list', 'letters', '--unread');
  expect(await json('get', 'letters', listed.id)).toMatchObject({
    subject: 'By command',
    attachments: [{ filename: 'horn.png' }],
  });
});

describe.each([
  {
    provider: 'mastodon',
    account: 'social',
    operation: 'post',
    service: social,
    delivering: /^POST \/api\/v1\/statuses/,
    inputOf: (text: string) => ({ text }),
  },
  {
    provider: 'jmap',
    account: 'letters',
    operation: 'send',
    service: letters,
    delivering: /EmailSubmission\/set/,
    inputOf: (subject: string) => ({ to: 'bob@example.com', subject }),
  },
])('$provider', ({ provider, account, operation, service, delivering, inputOf }) => {
  const api = (path: string, init: RequestInit = {}) =>
    fetch(`http://127.0.0.1:${ports.http}${path}`, {
      ...init,
      headers: { authorization: `Bearer ${key}`, ...init.headers },
    });

  test('has HTTP routes, which OpenAPI describes', async () => {
    const reply = await api(`/v1/${provider}/${account}/${operation}`, {
      method: 'POST',
      body: JSON.stringify(inputOf('by-http')),
    });
    expect([reply.status, service.delivered('by-http')]).toEqual([200, 1]);
    expect(await (await api('/openapi.json')).json()).toHaveProperty([
      'paths',
      `/v1/${provider}/{account}/${operation}`,
    ]);
  });

  test('has server objects', async () => {
    const call = { port: ports.midware, key, provider, account, operation, input: inputOf('by-midware') };
    expect(JSON.parse((await app.node(['remote.mjs', JSON.stringify(call)])).stdout)).toHaveProperty('id');
    expect(service.delivered('by-midware')).toBe(1);
  });

  test('has the outbox, which delivers once through a lost reply', async () => {
    write('job.json', JSON.stringify(inputOf('by-outbox')));
    service.faults.push({ match: delivering });
    const { id } = await json(operation, account, '--input', 'job.json', '--queue');
    const sent = async () => expect(await json('outbox', 'show', id)).toMatchObject({ state: 'sent' });
    await vi.waitFor(sent, { timeout: 50_000, interval: 200 });
    expect([service.faults, service.delivered('by-outbox')]).toEqual([[], 1]);
  });
});
