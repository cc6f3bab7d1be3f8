import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { expect, onTestFinished, test } from 'vitest';
import { exec, outside, pack } from '../support/installed.js';
import { root, tempDir } from '../support/process.js';

/** The guide's steps, with free ports in place of its own. */
async function readGuide() {
  const page = readFileSync(join(root, 'docs/plugins.md'), 'utf8');
  let guide = page.slice(page.indexOf('## Write a provider'), page.indexOf('## Providers'));
  const servers = ['4100', '4101', '4102'].map((port) => ({ port, server: createServer().listen(0, '127.0.0.1') }));
  await Promise.all(servers.map(({ server }) => once(server, 'listening')));
  for (const { port, server } of servers) {
    guide = guide.replaceAll(new RegExp(`\\b${port}\\b`, 'g'), Object(server.address()).port);
    server.close();
  }
  return [...guide.matchAll(/(.*?)```(\w+)\n(.*?)```/gs)].map(([, prose = '', language, code = '']) => ({
    ...{ language, code },
    file: /Save this as\s`(.+?)`/.exec(prose)?.[1],
  }));
}

test('the plugin guide works word for word in an empty folder', async () => {
  const base = tempDir();
  const cwd = join(base, 'board');
  mkdirSync(cwd);
  const blocks = await readGuide();
  const script = blocks.flatMap(({ language, file, code }) => {
    if (language === 'js') return `cat > ${file} <<'END'\n${code}END`;
    return language === 'sh' ? code : [];
  });
  const env = { ...outside, TARBALL: await pack(base), NO_COLOR: '1', npm_config_prefer_offline: 'true' };
  // A group of its own, so that what it leaves in the background ends with it.
  const shell = spawn('sh', ['-ec', `trap 'echo "ended with $?"; kill 0' EXIT\n${script.join('\n')}`], {
    ...{ cwd, env, detached: true },
    stdio: ['ignore', 'pipe', 'pipe'],
  });
  onTestFinished(() => void (shell.pid && shell.exitCode === null && !shell.signalCode && process.kill(-shell.pid)));
  const [stdout, stderr] = await Promise.all([text(shell.stdout), text(shell.stderr)]);
  expect(stdout, stderr).toContain('ended with 0');
  const promised = blocks.filter(({ language }) => language === 'text');
  expect(promised).toHaveLength(4);
  for (const { code } of promised) expect(stdout).toContain(code.trim());

  const source = readFileSync(join(cwd, 'board.js'), 'utf8');
  writeFileSync(join(cwd, 'board.js'), source.replace(' headers, json', ' json'));
  await expect(exec(cwd, process.execPath, ['--test', 'board.test.js'])).rejects.toThrow(
    'pin delivered again, since confirm allowed a retry',
  );
}, 900_000);
