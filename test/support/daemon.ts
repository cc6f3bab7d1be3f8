import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { chmodSync, existsSync, mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { tmpdir, userInfo } from 'node:os';
import { dirname, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';

export const HOST = '127.0.0.1';
export const PASSWORD = 'correct horse';
const env = { ...process.env, PATH: `${process.env.PATH}:/usr/sbin` };

/** A program of a Debian package that conflicts with Dovecot's, and that .ci/run therefore only unpacks. */
export function unpacked(program) {
  const path = join('/opt/posthorn-test-servers', program);
  if (!existsSync(path)) throw new Error(`${path} is missing; .ci/run shows how to unpack it`);
  if (userInfo().uid !== 0) throw new Error(`${path} must be started by root`);
  return path;
}

export function portOf(server) {
  const address = server.address();
  return typeof address === 'object' ? address?.port : undefined;
}

export const isListening = (port) =>
  new Promise((resolve) => {
    const socket = connect(port, HOST).on('error', () => resolve(false));
    socket.on('connect', () => resolve(socket.destroy() && true));
  });

export const run = (program, args, input = '') => execFileSync(program, args, { env, input, encoding: 'utf8' });

/** A temporary folder that a server's own user can enter. */
export function serverFolder(name) {
  const dir = mkdtempSync(join(tmpdir(), `posthorn-${name}-`));
  chmodSync(dir, 0o755);
  return dir;
}

export const removeFolder = (dir) => rmSync(dir, { recursive: true, force: true, maxRetries: 5 });

/** Writes each file without its indentation, to which these servers give a meaning. */
export function writeFiles(dir, files: Record<string, string>) {
  for (const [name, text] of Object.entries(files)) {
    mkdirSync(dirname(join(dir, name)), { recursive: true });
    writeFileSync(join(dir, name), `${text.replace(/^ +/gm, '')}\n`);
  }
}

export const addSaslUser = (database, realm, user) =>
  run('saslpasswd2', ['-p', '-c', '-f', database, '-u', realm, user], PASSWORD);

/** Starts a server in a process group of its own and waits until it is ready. Returns the function that stops the group. */
export async function startDaemon(program, args, isReady, variables = {}) {
  const child = spawn(program, args, {
    env: { ...env, ...variables },
    detached: true,
    stdio: ['ignore', 'ignore', 'pipe'],
  });
  let stderr = '';
  child.stderr.on('data', (chunk) => (stderr = (stderr + chunk).slice(-2000)));
  await once(child, 'spawn');
  const exited = once(child, 'exit');
  const isRunning = () => child.exitCode === null && child.signalCode === null;
  const signal = () => isRunning() && process.kill(-Number(child.pid));
  process.once('exit', signal);
  while (!(await isReady())) {
    if (!isRunning()) throw new Error(`${program} ended with status ${child.exitCode}: ${stderr}`);
    await sleep(20);
  }
  return async () => {
    process.off('exit', signal);
    signal();
    await exited;
  };
}
