import { execFile, execFileSync, spawn } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { chownSync, existsSync, mkdtempSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import pg from 'pg';
import { freePort } from './ports.js';

const VERSIONS = '/usr/lib/postgresql';
const PASSWORD = 'the-password';

/** In the form of a generated key, which is not stretched. */
export const quickKey = `posthorn-key-${'k'.repeat(43)}`;

export const newSchema = () => `test_${randomUUID().replaceAll('-', '')}`;

const addressAt = (port: number) => `postgres://postgres:${PASSWORD}@127.0.0.1:${port}/postgres`;

function newestPrograms() {
  const [version] = existsSync(VERSIONS) ? readdirSync(VERSIONS).sort((a, b) => Number(b) - Number(a)) : [];
  if (!version) throw new Error(`There is no PostgreSQL in ${VERSIONS}. Install Debian's package postgresql.`);
  return join(VERSIONS, version, 'bin');
}

/** A folder for a server, and the options to start it there. Neither server runs as root, so root lends it to `nobody`. */
function serverHome(): { cwd: string; uid?: number; gid?: number } {
  const cwd = mkdtempSync(join(tmpdir(), 'posthorn-pg-'));
  if (process.getuid?.() !== 0) return { cwd };
  const id = (flag: string) => Number(execFileSync('id', [flag, 'nobody'], { encoding: 'utf8' }));
  const [uid, gid] = [id('-u'), id('-g')];
  chownSync(cwd, uid, gid);
  return { cwd, uid, gid };
}

/** Starts a server, waits until it logs `ready`, and gives a function that ends it with a signal. */
async function startServer(program: string, args: string[], home: ReturnType<typeof serverHome>, ready: string) {
  const child = spawn(program, args, { ...home, env: { LC_ALL: 'C' }, stdio: ['ignore', 'ignore', 'pipe'] });
  const stopOnExit = () => child.kill('SIGINT');
  process.once('exit', stopOnExit);
  const ended = once(child, 'close').finally(() => process.off('exit', stopOnExit));
  let log = '';
  await new Promise<void>((resolve, reject) => {
    child.stderr.setEncoding('utf8').on('data', (text) => {
      log = log.slice(-4000) + text;
      if (log.includes(ready)) resolve();
    });
    ended.then(() => reject(new Error(`${program} did not start: ${log}`)), reject);
  });
  return async (signal: NodeJS.Signals) => {
    child.kill(signal);
    await ended;
  };
}

/** Debian's PostgreSQL on loopback, with a database of its own. */
export async function startPostgres(settings: Record<string, string> = {}) {
  const [programs, home, port] = [newestPrograms(), serverHome(), await freePort()];
  writeFileSync(join(home.cwd, 'password'), PASSWORD, { mode: 0o644 });
  const setup = ['--no-sync', '--encoding=UTF8', '--username=postgres', '--pwfile=password', '--auth=password'];
  await promisify(execFile)(join(programs, 'initdb'), [...setup, '--locale=C.UTF-8', 'data'], home);
  const all = { port, listen_addresses: '127.0.0.1', unix_socket_directories: '', max_connections: '200', ...settings };
  const args = ['-D', 'data', ...Object.entries(all).map(([name, value]) => `--${name}=${value}`)];
  const start = () => startServer(join(programs, 'postgres'), args, home, 'ready to accept connections');
  let end = await start();
  const connectionString = addressAt(port);
  return {
    connectionString,
    port,
    async query(text: string, values?: unknown[]) {
      const client = new pg.Client(connectionString);
      await client.connect();
      return (await client.query(text, values).finally(() => client.end())).rows;
    },
    /** Stops it with no checkpoint, as a crash would, runs `meanwhile`, and starts it again. */
    async crash(meanwhile: () => unknown = () => {}) {
      await end('SIGQUIT');
      await meanwhile();
      end = await start();
    },
    async stop() {
      await end('SIGINT');
      rmSync(home.cwd, { recursive: true, force: true });
    },
  };
}

/** Debian's pgbouncer in front of the PostgreSQL on `serverPort`, in transaction mode unless `settings` say otherwise. */
export async function startPgbouncer(serverPort: number, settings: Record<string, string> = {}) {
  const [home, port] = [serverHome(), await freePort()];
  const all = {
    listen_addr: '127.0.0.1',
    listen_port: port,
    unix_socket_dir: '',
    auth_type: 'plain',
    auth_file: 'users',
    pool_mode: 'transaction',
    ...settings,
  };
  const lines = Object.entries(all).map(([name, value]) => `${name} = ${value}`);
  const config = ['[databases]', `* = host=127.0.0.1 port=${serverPort}`, '[pgbouncer]', ...lines, ''];
  writeFileSync(join(home.cwd, 'users'), `"postgres" "${PASSWORD}"\n`, { mode: 0o644 });
  writeFileSync(join(home.cwd, 'pgbouncer.ini'), config.join('\n'), { mode: 0o644 });
  const end = await startServer('/usr/sbin/pgbouncer', ['pgbouncer.ini'], home, 'process up');
  return {
    connectionString: addressAt(port),
    async stop() {
      await end('SIGQUIT');
      rmSync(home.cwd, { recursive: true, force: true });
    },
  };
}
