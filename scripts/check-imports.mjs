// Checks the import rules of docs/architecture.md. Type-only and dynamic imports count like any other.
import { readdirSync, readFileSync } from 'node:fs';
import { posix } from 'node:path';

const LAYERS = ['core', 'providers', 'plugins', 'cli'];
const CORE_DOORS = ['core/plugin-entry.ts', 'core/broker/index.ts'];
const SIDEWAYS = {
  'providers/google': ['providers/mailserver/vendor.ts'],
  'providers/microsoft': ['providers/mailserver/vendor.ts'],
  'plugins/server': ['plugins/outbox', 'plugins/inbox/index.ts', 'plugins/webhooks'],
  'plugins/webhooks': ['plugins/outbox/index.ts', 'plugins/inbox/index.ts'],
  'plugins/postgres': ['plugins/outbox'],
  'plugins/mcp': ['plugins/outbox/index.ts', 'plugins/webhooks/hidden.ts'],
};

const root = process.argv[2] ?? '.';
const files = readdirSync(root)
  .filter((name) => LAYERS.includes(name))
  .flatMap((layer) => readdirSync(`${root}/${layer}`, { recursive: true }).map((name) => `${layer}/${name}`))
  .map((file) => file.replaceAll('\\', '/'))
  .filter((file) => file.endsWith('.ts'));

const imports = files.flatMap((from) =>
  [...readFileSync(`${root}/${from}`, 'utf8').matchAll(/\b(?:from|import)\s*\(?\s*'(\.[^']+|posthorn(?:\/[^']*)?)'/g)]
    .map(([, path]) => (path.startsWith('.') ? posix.join(posix.dirname(from), path).replace(/\.js$/, '.ts') : path))
    .map((to) => ({ from, to })),
);

const partOf = (file) => file.split('/').slice(0, 2).join('/');

function directionFault({ from, to }) {
  const [fromLayer, toLayer] = [from, to].map((file) => file.split('/')[0]);
  if (toLayer === 'posthorn') return undefined;
  if (!LAYERS.includes(toLayer)) return 'leaves the source';
  if (fromLayer === 'cli') return undefined;
  if (fromLayer === 'core') return toLayer === 'core' ? undefined : 'points up';
  if (toLayer === 'cli') return 'points up';
  if (toLayer === 'core') return CORE_DOORS.includes(to) ? undefined : 'passes by what core exports';
  return partOf(from) === partOf(to) || SIDEWAYS[partOf(from)]?.some((allowed) => to.startsWith(allowed))
    ? undefined
    : 'points sideways';
}

/** The two siblings, files or folders, between which an import runs. */
function siblings({ from, to }) {
  const [source, target] = [from.split('/'), to.split('/')];
  const depth = source.findIndex((name, index) => name !== target[index]) + 1;
  const [one, other] = [source, target].map((path) => path.slice(0, depth).join('/'));
  // A folder may use the loose files beside it while they use the folder, so only like is compared with like.
  return one.endsWith('.ts') === other.endsWith('.ts') ? [[one, other]] : [];
}

function cyclesIn(edges) {
  const targets = new Map();
  for (const [from, to] of edges) targets.set(from, new Set(targets.get(from)).add(to));
  const cleared = new Set();
  const visit = (node, path) => {
    if (path.includes(node)) return [`cycle: ${[...path.slice(path.indexOf(node)), node].join(' → ')}`];
    if (cleared.has(node)) return [];
    const found = [...(targets.get(node) ?? [])].flatMap((next) => visit(next, [...path, node]));
    cleared.add(node);
    return found;
  };
  return [...targets.keys()].flatMap((node) => visit(node, []));
}

const faults = new Set([
  ...imports.flatMap((edge) => (directionFault(edge) ? `${edge.from} → ${edge.to} ${directionFault(edge)}` : [])),
  ...cyclesIn(imports.map(({ from, to }) => [from, to])),
  ...cyclesIn(imports.flatMap(siblings)),
]);
for (const fault of faults) console.error(fault);
console.log(`${imports.length} imports in ${files.length} files: ${faults.size} against the rules`);
process.exitCode = faults.size === 0 ? 0 : 1;
