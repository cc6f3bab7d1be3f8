import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';

const root = fileURLToPath(new URL('.', import.meta.url));

// Tests import the package by its public names, so they reach only what users can.
const alias = [
  { find: /^posthorn$/, replacement: `${root}core/index.ts` },
  { find: /^posthorn\/plugin$/, replacement: `${root}core/plugin-entry.ts` },
  { find: /^posthorn\/broker$/, replacement: `${root}core/broker/index.ts` },
  { find: /^posthorn\/(google|microsoft|twitter|mailserver)$/, replacement: `${root}providers/$1/index.ts` },
  { find: /^posthorn\/(outbox|postgres|server|sandbox|testing)$/, replacement: `${root}plugins/$1/index.ts` },
];

const project = (name: string, include: string, exclude: string[] = []) => ({
  resolve: { alias },
  test: {
    name,
    include: [include],
    exclude: ['**/node_modules/**', ...exclude],
    globalSetup: 'test/support/global-setup.ts',
    testTimeout: 120_000,
    hookTimeout: 120_000,
  },
});

export default defineConfig({
  test: {
    // The default leaves a core unused, which on two cores is half of them.
    maxWorkers: '100%',
    projects: [
      project('unit', 'test/**/*.test.ts', ['test/interop/**', 'test/reference/**', 'test/live/**']),
      project('interop', 'test/interop/**/*.test.ts'),
      project('reference', 'test/reference/**/*.test.ts'),
      project('live', 'test/live/**/*.test.ts'),
    ],
  },
});
