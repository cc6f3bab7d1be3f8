import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { TestProject } from 'vitest/node';

declare module 'vitest' {
  interface ProvidedContext {
    bundleFolder: string;
  }
}

/** Makes the folder in which all workers of one run share their bundles. */
export default function setup(project: TestProject) {
  const folder = mkdtempSync(join(tmpdir(), 'posthorn-bundles-'));
  project.provide('bundleFolder', folder);
  project.onTestsRerun(() => rmSync(folder, { recursive: true, force: true }));
  return () => rmSync(folder, { recursive: true, force: true });
}
