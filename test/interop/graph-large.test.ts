import { mkdtemp, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { HELLO, labelled, MB, noise, onGraph } from '../providers/mail-apis/fixtures.js';

test('a file of 150 MB arrives whole through Graph', async () => {
  const folder = await mkdtemp(join(tmpdir(), 'posthorn-large-'));
  onTestFinished(() => rm(folder, { recursive: true }));
  const [path, content] = [join(folder, 'large.bin'), Buffer.alloc(150 * MB, noise(1_000_003))];
  await writeFile(path, content);
  const { box, mail } = await onGraph();
  await mail.send({ ...HELLO, attachments: [{ path }] });
  expect(box.mail.map(({ attachments }) => attachments[0]?.content.equals(content))).toEqual([true]);
  expect(labelled(box, 'chunk')).toHaveLength(40);
}, 300_000);
