import { copyFileSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { buildSync } from 'esbuild';
import { builtOnce, root } from './process.js';

// Packages that most commands load, and ES modules, whose default export `require` would not give. Others stay outside.
const INCLUDED = ['commander', 'jose', 'postal-mime', 'reflect-metadata', 'string-width', 'tsyringe', 'zod'];

function build(dir: string) {
  const { dependencies, peerDependencies } = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'));
  const { outputFiles } = buildSync({
    entryPoints: [join(root, 'cli/program.ts')],
    tsconfig: join(root, 'test/tsconfig.json'),
    write: false,
    bundle: true,
    keepNames: true,
    external: Object.keys({ ...dependencies, ...peerDependencies }).filter((name) => !INCLUDED.includes(name)),
    define: { 'import.meta.url': 'moduleUrl' },
    platform: 'node',
    format: 'cjs',
    target: 'node20.19',
  });
  // A script that is restored from a code cache cannot use import(), so the launcher lends it its own.
  const code = outputFiles[0].text.replaceAll(/(?<![\w.])import\(/g, 'importModule(');
  writeFileSync(join(dir, 'program.js'), `((module, require, importModule, moduleUrl) => {'use strict';${code}})`);
  copyFileSync(join(root, 'test/support/cli-launcher.mjs'), join(dir, 'main.mjs'));
}

/**
 * The path of the `posthorn` command, built to start from V8's code cache. The tests run it hundreds of times, and
 * half of each run would go to reading and compiling modules, which Node 20 cannot cache.
 */
export const cachedCli = () => join(builtOnce('cli', build), 'main.mjs');
