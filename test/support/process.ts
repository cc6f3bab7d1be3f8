import { spawn } from 'node:child_process';
import { createHash } from 'node:crypto';
import { copyFileSync, existsSync, mkdirSync, mkdtempSync, renameSync, rmSync, symlinkSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join, parse, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { buildSync } from 'esbuild';
import { inject, onTestFinished } from 'vitest';

export const root = fileURLToPath(new URL('../..', import.meta.url));

/** A folder that is removed when the current test ends. */
export function tempDir() {
  const dir = mkdtempSync(join(tmpdir(), 'posthorn-test-'));
  onTestFinished(() => rmSync(dir, { recursive: true, force: true }));
  return dir;
}

function buildBundle(entry: string, target: string) {
  mkdirSync(dirname(target), { recursive: true });
  const dir = mkdtempSync(`${target}-`);
  copyFileSync(join(root, 'package.json'), join(dir, 'package.json'));
  symlinkSync(join(root, 'node_modules'), join(dir, 'node_modules'), 'junction');
  symlinkSync(join(root, 'plugins/sandbox/page/assets'), join(dir, 'assets'), 'junction');
  buildSync({
    entryPoints: [entry],
    tsconfig: join(root, 'test/tsconfig.json'),
    outdir: dir,
    bundle: true,
    // What the source loads on demand stays so.
    splitting: true,
    keepNames: true,
    packages: 'external',
    platform: 'node',
    format: 'esm',
    target: 'node20.19',
  });
  // Other workers see a whole bundle or none. The rename fails if one of them built the same bundle meanwhile.
  try {
    renameSync(dir, target);
  } catch (error) {
    if (!existsSync(target)) throw error;
  }
}

/**
 * The path of a script as plain JavaScript, in which `posthorn` means this source tree. It is built once for each
 * run, since a process that compiles TypeScript as it starts takes several times as long.
 */
export function bundled(script: string) {
  const entry = resolve(root, script);
  const dir = join(inject('bundleFolder'), createHash('sha256').update(entry).digest('hex').slice(0, 16));
  if (!existsSync(dir)) buildBundle(entry, dir);
  return join(dir, `${parse(entry).name}.js`);
}

/** Starts a script in which `posthorn` means this source tree. It is killed when the current test ends. */
export function startScript(script, args = [], { env = {}, cwd = root, input = undefined, nodeArgs = [] } = {}) {
  const child = spawn(process.execPath, [...nodeArgs, bundled(script), ...args], {
    cwd,
    env: { ...process.env, ...env },
  });
  onTestFinished(() => void child.kill('SIGKILL'));
  const output = { stdout: '', stderr: '' };
  child.stdout.setEncoding('utf8').on('data', (text) => (output.stdout += text));
  child.stderr.setEncoding('utf8').on('data', (text) => (output.stderr += text));
  if (input !== undefined) child.stdin.end(input);
  const ended = new Promise((done) => child.on('close', (code, signal) => done({ code, signal, ...output })));
  return { child, output, ended };
}

/** Runs a script to its end and returns `{ code, signal, stdout, stderr }`. */
export const runScript = (script, args = [], options = {}) =>
  startScript(script, args, { input: '', ...options }).ended;
