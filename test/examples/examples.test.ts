import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { root, runScript, tempDir } from '../support/process.js';

const folder = join(root, 'docs/examples');

test.each(readdirSync(folder).filter((name) => name.endsWith('.mjs')))('%s runs to its end', async (name) => {
  const home = tempDir();
  const result = await runScript(join(folder, name), [], { cwd: home, env: { POSTHORN_HOME: home } });
  expect(result).toMatchObject({ code: 0, stdout: expect.stringMatching(/\S/) });
});
