import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { buildSync } from 'esbuild';
import { afterAll, describe, expect, onTestFinished, test, vi } from 'vitest';
import { exec, installed } from '../support/installed.js';

const app = await installed({ also: ['bun@1', 'deno@2', 'workerd@1'], allowScripts: ['bun', 'deno', 'workerd'] });
afterAll(app.remove);

const write = (name, text) => writeFileSync(join(app.dir, name), text);
const binary = (name) => join(app.dir, 'node_modules/.bin', name);

// The read comes first so that the delivery can meet a connection that has been used.
write(
  'deliver.js',
  `import { createPosthorn, memoryStore } from 'posthorn';
  import { google } from 'posthorn/google';
  import { microsoft } from 'posthorn/microsoft';
  import { twitter } from 'posthorn/twitter';

  export async function deliver({ api, provider }) {
    const options = { clientId: 'app', endpoints: { api, token: api + '/token', authorize: api + '/authorize' } };
    const plugins = [google(options), microsoft(options), twitter(options)];
    const horn = createPosthorn({ store: memoryStore(), retry: { baseDelayMs: 1 }, plugins });
    await horn.accounts.add('a', { provider, address: 'me@example.test', tokens: { accessToken: 'token' } });
    await horn.accounts.request('a', { url: api + '/first' }).catch(() => {});
    const sending =
      provider === 'twitter'
        ? horn.twitter('a').post({ text: 'Hi' })
        : horn.mail('a').send({ to: 'ada@example.test', subject: 'Hi', text: 'Hi' });
    return sending.then(() => 'sent', (error) => error.delivery).finally(() => horn.close());
  }`,
);
write('main.js', "import { deliver } from './deliver.js'; console.log(await deliver(JSON.parse(process.env.TASK)));");
write(
  'worker.js',
  `import { deliver } from './deliver.js';
  export default { fetch: async (request) => new Response(await deliver(await request.json())) };`,
);

async function listen(server) {
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return server.address().port;
}

async function unusedPort() {
  const probe = createServer();
  const port = await listen(probe);
  await once(probe.close(), 'close');
  return port;
}

const program =
  (file, ...args) =>
  async (task) => {
    const env = { TASK: JSON.stringify(task), DO_NOT_TRACK: '1', DENO_NO_UPDATE_CHECK: '1', DENO_DIR: app.dir };
    return (await exec(app.dir, file, [...args, 'main.js'], env)).stdout.trim();
  };

buildSync({
  entryPoints: [join(app.dir, 'worker.js')],
  outfile: join(app.dir, 'bundle.js'),
  bundle: true,
  platform: 'node',
  format: 'esm',
  banner: { js: "import { createRequire as makeRequire } from 'node:module'; const require = makeRequire('/');" },
});

async function onWorkerd(task) {
  const port = await unusedPort();
  write(
    'config.capnp',
    `using Workerd = import "/workerd/workerd.capnp";
    const config :Workerd.Config = (
      sockets = [(name = "http", address = "127.0.0.1:${port}", http = (), service = "app")],
      services = [
        (name = "loopback", network = (allow = ["127.0.0.1/32"])),
        (name = "app", worker = (
          modules = [(name = "bundle.js", esModule = embed "bundle.js")], globalOutbound = "loopback",
          compatibilityDate = "2026-10-01", compatibilityFlags = ["nodejs_compat"]))]);`,
  );
  const child = spawn(binary('workerd'), ['serve', 'config.capnp'], { cwd: app.dir, stdio: 'ignore', detached: true });
  onTestFinished(() => void process.kill(-Number(child.pid), 'SIGKILL'));
  const url = `http://127.0.0.1:${port}`;
  await vi.waitFor(() => fetch(url), { timeout: 60_000 });
  return (await fetch(url, { method: 'POST', body: JSON.stringify(task) })).text();
}

describe.each([
  ['Bun', program(binary('bun'), '--no-install')],
  ['Deno', program(binary('deno'), 'run', '-A', '--no-lock', '--cached-only', '--node-modules-dir=manual')],
  ['workerd', onWorkerd],
])('on %s', (_, run) => {
  describe.each(['google', 'microsoft', 'twitter'])('a delivery through %s', (provider) => {
    test.each([
      ['is answered', 'sent'],
      ['is cut off', 'unknown'],
    ])('that %s arrives once, and is %s', async (_what, outcome) => {
      let copies = 0;
      const server = createServer(async (request, response) => {
        await request.toArray();
        if (request.method === 'POST' && ++copies === 1 && outcome === 'unknown') return request.socket.destroy();
        const body = { id: '1', threadId: '1', data: { id: '1', text: 'Hi' } };
        return response.writeHead(200, { 'content-type': 'application/json' }).end(JSON.stringify(body));
      });
      onTestFinished(() => void server.close().closeAllConnections());
      const told = await run({ api: `http://127.0.0.1:${await listen(server)}`, provider });
      expect([told, copies]).toEqual([outcome, 1]);
    });
  });
});
