import { existsSync, statfsSync } from 'node:fs';
import { availableParallelism, tmpdir } from 'node:os';
import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';

const root = fileURLToPath(new URL('.', import.meta.url));

// Tests import the package by its public names, so they reach only what users can.
const alias = [
  { find: /^posthorn$/, replacement: `${root}core/index.ts` },
  { find: /^posthorn\/plugin$/, replacement: `${root}core/plugin-entry.ts` },
  { find: /^posthorn\/broker$/, replacement: `${root}core/broker/index.ts` },
  { find: /^posthorn\/(google|microsoft|twitter|mailserver)$/, replacement: `${root}providers/$1/index.ts` },
  {
    find: /^posthorn\/(inbox|outbox|postgres|server|sandbox|testing|webhooks)$/,
    replacement: `${root}plugins/$1/index.ts`,
  },
];

interface ProjectOptions {
  exclude?: string[];
  isolate?: boolean;
  env?: Record<string, string>;
}

const project = (name: string, include: string[], { exclude = [], isolate = true, env = {} }: ProjectOptions = {}) => ({
  resolve: { alias },
  test: {
    name,
    include,
    exclude: ['**/node_modules/**', ...exclude],
    isolate,
    env,
    unstubEnvs: true,
    globalSetup: 'test/support/global-setup.ts',
    testTimeout: 120_000,
    hookTimeout: 120_000,
  },
});

// Files that mock a module or change tsyringe's root container need a process of their own.
const isolated = ['test/**/{loading,container}.test.ts', 'test/core/instance/plugins.test.ts'];
// Their point is sheer size: they push gigabytes at a process whose heap is capped.
const memory = ['test/robustness/limits.test.ts'];
const otherProjects = [...isolated, ...memory, 'test/{interop,reference,live}/**'];

function hasRoom(folder: string) {
  if (!existsSync(folder)) return false;
  const { bavail, bsize } = statfsSync(folder);
  return bavail * bsize > 2 ** 31;
}

const unitEnv = {
  // The stores flush each write, and on a busy disk a test of many writes waits for minutes.
  TMPDIR: hasRoom('/dev/shm') ? '/dev/shm' : tmpdir(),
  // Node 20 would parse these as each child process starts, and no test needs them.
  NODE_EXTRA_CA_CERTS: '',
};

export default defineConfig({
  test: {
    // The extra worker keeps the cores busy while a test waits for a timer or a socket.
    maxWorkers: availableParallelism() + 1,
    projects: [
      // Importing the source takes longer than most files' tests, so each worker does it once.
      project('unit', ['test/**/*.test.ts'], { exclude: otherProjects, isolate: false, env: unitEnv }),
      project('isolated', isolated),
      project('memory', memory),
      project('interop', ['test/interop/**/*.test.ts']),
      project('reference', ['test/reference/**/*.test.ts']),
      project('live', ['test/live/**/*.test.ts']),
    ],
  },
});
