// Writes the code in dist; tsc adds the declarations. Our files are joined, since Node takes about 1 ms to import each.
import { chmodSync, cpSync, readFileSync } from 'node:fs';
import { isBuiltin } from 'node:module';
import { relative } from 'node:path';
import { build } from 'rolldown';

const { exports, bin, dependencies, peerDependencies } = JSON.parse(readFileSync('package.json', 'utf8'));
const entries = [...Object.values(exports), bin.posthorn].flatMap((file) => /dist\/(.+)\.js$/.exec(file)?.[1] ?? []);
const installedWithUs = Object.keys({ ...dependencies, ...peerDependencies });
const isNeededByAll = (id) => /^core[\\/](?!broker|mwbuffer|mail[\\/]mime)/.test(relative('.', id));

function isDependency(id) {
  // The compiler's own helpers are imported as if from a package, which users do not have.
  if (id.startsWith('.') || id.endsWith('.ts') || id.includes('@oxc-project')) return false;
  if (isBuiltin(id) || installedWithUs.some((name) => `${id}/`.startsWith(`${name}/`))) return true;
  throw new Error(`${id} is imported, but is not a dependency in package.json`);
}

await build({
  input: Object.fromEntries(entries.map((name) => [name, `${name}.ts`])),
  external: isDependency,
  platform: 'node',
  output: {
    dir: 'dist',
    cleanDir: true,
    chunkFileNames: 'shared/[name].js',
    codeSplitting: { groups: [{ name: 'core', test: isNeededByAll }] },
  },
});
cpSync('plugins/sandbox/page/assets', 'dist/plugins/sandbox/assets', { recursive: true });
chmodSync(bin.posthorn, 0o755);
