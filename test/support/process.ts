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

/** A folder beside the project's packages, which `build` fills once for all workers of a run. */
export function builtOnce(name: string, build: (dir: string) => void) {
  const target = join(inject('bundleFolder'), name);
  if (existsSync(target)) return target;
  mkdirSync(dirname(target), { recursive: true });
  const dir = mkdtempSync(`${target}-`);
  copyFileSync(join(root, 'package.json'), join(dir, 'package.json'));
  symlinkSync(join(root, 'node_modules'), join(dir, 'node_modules'), 'junction');
  symlinkSync(join(root, 'plugins/sandbox/page/assets'), join(dir, 'assets'), 'junction');
  build(dir);
  // Other workers see a whole bundle or none. The rename fails if one of them built the same bundle meanwhile.
  try {
    renameSync(dir, target);
  } catch (error) {
    if (!existsSync(target)) throw error;
  }
  return target;
}

/**
 * The path of a script as plain JavaScript, in which `posthorn` means this source tree. It is built once for each
 * run, since a process that compiles TypeScript as it starts takes several times as long.
 */
export function bundled(script: string) {
  const entry = resolve(root, script);
  const dir = builtOnce(createHash('sha256').update(entry).digest('hex').slice(0, 16), (outdir) =>
    buildSync({
      entryPoints: [entry],
      tsconfig: join(root, 'test/tsconfig.json'),
      outdir,
      bundle: true,
      // What the source loads on demand stays so.
      splitting: true,
      keepNames: true,
      packages: 'external',
      platform: 'node',
      format: 'esm',
      target: 'node20.19',
    }),
  );
  return join(dir, `${parse(entry).name}.js`);
}

/** Starts Node on a JavaScript file. It is killed when the current test ends. */
export function startNode(file, args = [], { env = {}, cwd = root, input = undefined, nodeArgs = [] } = {}) {
  const child = spawn(process.execPath, [...nodeArgs, file, ...args], {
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

/** Starts a script in which `posthorn` means this source tree. It is killed when the current test ends. */
export const startScript = (script, args = [], options = {}) => startNode(bundled(script), args, options);

/** Runs a script to its end and returns `{ code, signal, stdout, stderr }`. */
export const runScript = (script, args = [], options = {}) =>
  startScript(script, args, { input: '', ...options }).ended;
