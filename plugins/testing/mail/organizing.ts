import assert from 'node:assert/strict';
import type { MailUpdateResult } from '../../../core/plugin-entry.js';
import { type Checks, FOLDER, LABEL, refused } from './context.js';

const outcomes = (results: readonly MailUpdateResult[]): unknown[] => results.map(({ id, error }) => [id, error?.code]);

export const ORGANIZING: Checks = {
  async "counts a folder's messages, and the unread ones"(context) {
    const { mail } = context;
    if (!(await context.offers('folder', () => mail.folder('inbox')))) return;
    assert.equal((await mail.folder('inbox')).role, 'inbox');
    await refused(mail.folder(context.mark), 'not-found');
    if (!(await mail.supports('move'))) return;
    const { id } = await mail.createFolder(FOLDER);
    const before = await mail.folder(FOLDER);
    for (const word of ['read', 'unread']) {
      const message = await context.receive(word);
      await mail.mark(message.id, { read: word === 'read' });
      await mail.move(message.id, { folder: FOLDER });
    }
    await context.eventually(async () => {
      const { name, total, unread } = await mail.folder(id);
      assert.deepEqual([name, total - before.total, unread - before.unread], [FOLDER, 2, 1]);
    });
  },

  async 'renames a folder with its messages, and deletes it'(context) {
    const { mail, mark } = context;
    const [first, second] = [`${mark} Entwürfe`, `${mark} Älteres`];
    const deletes = await context.offers('deleteFolder', () => mail.deleteFolder(first));
    if (!(await context.offers('renameFolder', () => mail.renameFolder(first, { name: second }))) || !deletes) return;
    const ours = async (): Promise<string[]> =>
      (await mail.folders()).map(({ name }) => name).filter((name) => name.includes(mark));
    await mail.createFolder(first);
    const { id, subject } = await context.receive('kept');
    await mail.move(id, { folder: first });
    const renamed = await mail.renameFolder(first, { name: second });
    assert.deepEqual([renamed.name, await ours()], [second, [second]]);
    await mail.delete((await context.arrival(subject, renamed.id)).id);
    await mail.deleteFolder(second);
    assert.deepEqual(await ours(), []);
    await refused(mail.renameFolder(second, { name: first }), 'not-found');
  },

  async 'marks, labels and moves many messages, and reports each id in order'(context) {
    const { mail } = context;
    const one = await context.receive('one');
    if (!(await context.offers('updateMany', () => mail.updateMany([one.id], { read: true })))) return;
    const [two, gone] = [await context.receive('two'), await context.receive('gone')];
    await context.receive('spared');
    await mail.delete(gone.id);
    const add = (await mail.supports('label')) ? [LABEL] : [];
    const marked = await mail.updateMany([two.id, gone.id, one.id, two.id], { read: true, flagged: true, add });
    // Gmail's bulk call may pass over a message that is gone without a word.
    const missing = [gone.id, marked[1]?.error && 'not-found'];
    assert.deepEqual(outcomes(marked), [[two.id, undefined], missing, [one.id, undefined], [two.id, undefined]]);
    await context.lists({ flagged: false }, ['spared']);

    await mail.createFolder(FOLDER);
    const moved = await mail.updateMany([one.id, 'no such id', two.id], { flagged: false, folder: FOLDER });
    assert.deepEqual(
      moved.map(({ error }) => error !== undefined),
      [false, true, false],
    );
    await context.lists({}, ['spared']);
    for (const [result, { subject }] of [
      [moved[0], one],
      [moved[2], two],
    ] as const) {
      const { id, unread, flagged, labels = [] } = await context.arrival(subject, FOLDER);
      assert.deepEqual(
        [id, unread, flagged, labels.filter((name) => name === LABEL)],
        [result?.newId, false, false, add],
      );
    }
  },
};
