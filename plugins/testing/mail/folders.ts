import assert from 'node:assert/strict';
import { type Checks, FOLDER, LABEL, refused } from './context.js';

export const FOLDERS: Checks = {
  async 'marks a message as read and flagged, and back'(context) {
    const { mail } = context;
    const { id } = await context.receive('marked');
    if (!(await context.offers('mark', () => mail.mark(id, { read: true })))) {
      return refused(context.list({ unread: true }), 'unsupported');
    }
    for (const on of [true, false]) {
      await mail.mark(id, { read: on, flagged: on });
      const { unread, flagged } = await mail.get(id, { format: 'headers' });
      assert.deepEqual({ unread, flagged }, { unread: !on, flagged: on });
      await context.lists({ unread: !on, flagged: on }, ['marked']);
      await context.lists({ unread: on }, []);
      await context.lists({ flagged: !on }, []);
    }
  },

  async 'adds and removes a label'(context) {
    const { mail } = context;
    const { id, subject } = await context.receive('labelled');
    if (!(await context.offers('label', () => mail.label(id, { add: [LABEL] })))) return;
    await mail.label(id, { add: [LABEL] });
    assert.ok((await mail.get(id, { format: 'headers' })).labels?.includes(LABEL));
    await context.eventually(async () => assert.ok((await context.arrival(subject)).labels?.includes(LABEL)));
    await mail.label(id, { remove: [LABEL] });
    assert.equal((await mail.get(id, { format: 'headers' })).labels?.includes(LABEL), false);
  },

  async 'makes a folder once, and lists it beside the inbox'(context) {
    const { mail } = context;
    if (!(await context.offers('folders', () => mail.folders()))) {
      return refused(context.list({ folder: 'sent' }), 'unsupported');
    }
    const folder = await mail.createFolder(FOLDER);
    assert.equal(folder.name, FOLDER);
    assert.equal((await mail.createFolder(FOLDER)).id, folder.id);
    const folders = await mail.folders();
    assert.deepEqual(
      folders.filter(({ name }) => name === FOLDER).map(({ id }) => id),
      [folder.id],
    );
    assert.equal(folders.filter(({ role }) => role === 'inbox').length, 1);
    await refused(context.list({ folder: context.mark }), 'not-found');
  },

  async 'moves a message to a folder and back'(context) {
    const { mail } = context;
    const { id, subject } = await context.receive('moved');
    if (!(await context.offers('move', () => mail.move(id, { folder: FOLDER })))) return;
    const folder = await mail.createFolder(FOLDER);
    const moved = await mail.move(id, { folder: FOLDER });
    assert.equal((await context.arrival(subject, folder.id)).id, moved.id);
    await context.lists({}, []);
    const back = await mail.move(moved.id, { folder: 'inbox' });
    assert.equal((await context.arrival(subject)).id, back.id);
    await context.lists({ folder: FOLDER }, []);
  },

  async 'puts a message in the trash, where it can still be read'(context) {
    const { mail } = context;
    const { id, subject } = await context.receive('trashed');
    if (!(await context.offers('trash', () => mail.trash(id)))) return;
    const trashed = await mail.trash(id);
    assert.equal((await mail.get(trashed.id)).subject, subject);
    assert.equal((await context.arrival(subject, 'trash')).id, trashed.id);
    await context.lists({}, []);
  },

  async 'deletes a message for good, and no other'(context) {
    const { mail } = context;
    const { id } = await context.receive('deleted');
    await context.receive('spared');
    await mail.delete(id);
    await context.lists({}, ['spared']);
    if (await mail.supports('trash')) await context.lists({ folder: 'trash' }, []);
    await refused(mail.get(id), 'not-found');
  },
};
