import { spawn } from 'node:child_process';
import { copyFileSync, mkdtempSync, rmSync, symlinkSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, parse, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { buildSync } from 'esbuild';
import { afterAll, onTestFinished } from 'vitest';

export const root = fileURLToPath(new URL('../..', import.meta.url));

/** A folder that is removed when the current test ends. */
export function tempDir() {
  const dir = mkdtempSync(join(tmpdir(), 'posthorn-test-'));
  onTestFinished(() => rmSync(dir, { recursive: true, force: true }));
  return dir;
}

const bundles = new Map<string, string>();
afterAll(() => {
  for (const dir of bundles.values()) rmSync(dir, { recursive: true, force: true });
});

function buildBundle(entry: string) {
  const dir = mkdtempSync(join(tmpdir(), 'posthorn-bundle-'));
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
  return dir;
}

/**
 * The path of a script as plain JavaScript, in which `posthorn` means this source tree. It is built once for each
 * test file, since a process that compiles TypeScript as it starts takes several times as long.
 */
export function bundled(script: string) {
  const entry = resolve(root, script);
  const dir = bundles.get(entry) ?? buildBundle(entry);
  bundles.set(entry, dir);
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

/** Runs a script to its end and gives `{ code, signal, stdout, stderr }`. */
export const runScript = (script, args = [], options = {}) =>
  startScript(script, args, { input: '', ...options }).ended;
