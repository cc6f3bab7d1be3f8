import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { root, runScript, tempDir } from '../support/process.js';

test('the import check finds each kind of fault, and lets the allowed ones be', async () => {
  const dir = tempDir();
  const files = {
    'core/a/one.ts': "import '../b/two.js'; import('../../providers/google/index.js');",
    'core/b/three.ts': "import type { A } from '../a/one.js';",
    'providers/google/index.ts': "import '../mailserver/vendor.js'; import '../../core/plugin-entry.js';",
    'providers/twitter/index.ts': "import '../google/index.js'; import '../../core/a/one.js';",
  };
  for (const [name, text] of Object.entries(files)) {
    mkdirSync(dirname(join(dir, name)), { recursive: true });
    writeFileSync(join(dir, name), text);
  }
  const { code, stderr } = await runScript(join(root, 'scripts/check-imports.mjs'), [dir]);
  expect(code).toBe(1);
  expect(stderr.trim().split('\n').toSorted()).toEqual([
    'core/a/one.ts → providers/google/index.ts points up',
    'cycle: core → providers → core',
    'cycle: core/a → core/b → core/a',
    'providers/twitter/index.ts → core/a/one.ts passes by what core exports',
    'providers/twitter/index.ts → providers/google/index.ts points sideways',
  ]);
});
