// Does what cli/main.ts does, with the bundle that cli-bundle.ts puts beside this file. The first run saves the cache.
import { existsSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { fileURLToPath } from 'node:url';
import { Script } from 'node:vm';

const filename = fileURLToPath(new URL('program.js', import.meta.url));
const cache = `${filename}.cache`;
const cachedData = existsSync(cache) ? readFileSync(cache) : undefined;
const script = new Script(readFileSync(filename, 'utf8'), { filename, cachedData });
const program = { exports: {} };
script.runInThisContext()(program, createRequire(import.meta.url), (name) => import(name), import.meta.url);

process.exitCode = await program.exports.runCli(process.argv.slice(2));

if (!cachedData) {
  writeFileSync(`${cache}-${process.pid}`, script.createCachedData());
  renameSync(`${cache}-${process.pid}`, cache);
}
