import { execFile } from 'node:child_process';
import { cpSync, existsSync, mkdirSync, mkdtempSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { root } from './process.js';

// What npm sets for this project's own script would steer the npm that installs elsewhere.
export const outside = Object.fromEntries(
  Object.entries(process.env).filter(([name]) => !/^npm_(package|lifecycle|config_local_prefix)/.test(name)),
);

/** Runs a program to its end, and throws with its output unless it succeeds. */
export const exec = (cwd, program, args, env = {}) =>
  promisify(execFile)(program, args, { cwd, env: { ...outside, ...env }, maxBuffer: 64 * 1024 * 1024 }).catch(
    (error) => {
      throw new Error(`${error.message}\n${error.stdout}`);
    },
  );

/** A copy of the files that git would keep, so that building never touches the checkout. */
export async function copySource(target) {
  const { stdout } = await exec(root, 'git', ['ls-files', '-z', '--cached', '--others', '--exclude-standard']);
  for (const file of stdout.split('\0').filter((name) => name && existsSync(join(root, name)))) {
    cpSync(join(root, file), join(target, file));
  }
}

/** Builds and packs the package in `dir`, and gives the tarball's path. */
export async function pack(dir) {
  const source = join(dir, 'source');
  await copySource(source);
  symlinkSync(join(root, 'node_modules'), join(source, 'node_modules'));
  const { stdout } = await exec(source, 'npm', ['pack', '--silent', '--pack-destination', dir]);
  return join(dir, stdout.trim().split('\n').at(-1));
}

/**
 * An empty project with `posthorn` installed as a user gets it. `from(dir)` gives what to install in place of the
 * tarball, and `also` names more packages, of which those in `allowScripts` may run their install scripts.
 * Call `remove` when done.
 */
export async function installed({ from = pack, also = [], allowScripts = [] } = {}) {
  const base = mkdtempSync(join(tmpdir(), 'posthorn-installed-'));
  const remove = () => rmSync(base, { recursive: true, force: true });
  const dir = join(base, 'app');
  try {
    mkdirSync(dir);
    writeFileSync(
      join(dir, 'package.json'),
      JSON.stringify({
        name: 'app',
        private: true,
        type: 'module',
        allowScripts: Object.fromEntries(allowScripts.map((name) => [name, true])),
      }),
    );
    await exec(dir, 'npm', ['install', '--prefer-offline', '--no-audit', '--no-fund', await from(base), ...also]);
  } catch (error) {
    remove();
    throw error;
  }
  const env = { POSTHORN_HOME: join(base, 'home') };
  return {
    dir,
    env,
    remove,
    node: (args, more = {}) => exec(dir, process.execPath, args, { ...env, ...more }),
    posthorn: (args, more = {}) => exec(dir, join(dir, 'node_modules/.bin/posthorn'), args, { ...env, ...more }),
  };
}
