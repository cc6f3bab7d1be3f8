import { expect, test } from 'vitest';
import { eml, onGmail, type RigOptions, wire } from '../mail-apis/fixtures.js';

async function filled(count: number, options: RigOptions = {}) {
  const rig = await onGmail({ scopes: ['modify'], ...options });
  const fill = async (length: number, folder = 'inbox') =>
    (await Promise.all(Array.from({ length }, () => rig.vendor.receive(eml('Hi'), { folder })))).map(({ id }) => id);
  return { ...rig, fill, ids: await fill(count) };
}

const failures = (results) => results.flatMap(({ id, error }) => (error ? [[id, error.code]] : []));

test('1,100 messages take two bulk requests, and trouble in the second is reported on its ids', async () => {
  const { box, mail, ids } = await filled(1100);
  const before = wire(box).length;
  expect(await mail.updateMany(ids, { read: true })).toEqual(ids.map((id) => ({ id })));
  expect(wire(box).length - before).toBe(3 + 2);
  expect(await mail.folder('inbox')).toMatchObject({ total: 1100, unread: 0 });

  box.fail({ fault: 'error', code: 'domainPolicy', match: 'modify', skip: 1, times: 2 });
  const results = await mail.updateMany(ids, { read: false });
  expect(failures(results).map(([, code]) => code)).toEqual(Array(100).fill('forbidden'));
  expect(await mail.folder('inbox')).toMatchObject({ unread: 1000 });
  await expect(mail.updateMany(ids, { read: false })).rejects.toMatchObject({ code: 'forbidden' });
});

test.each([
  { count: 3, unknownIdFailsBatch: false },
  { count: 30, unknownIdFailsBatch: false },
  { count: 30, unknownIdFailsBatch: true },
])('bad ids are reported and fail no other: %j', async ({ count, unknownIdFailsBatch }) => {
  const { mail, ids } = await filled(count, { quirks: { google: { unknownIdFailsBatch } } });
  const results = await mail.updateMany(['abc', ...ids, 'no/such id'], { flagged: true, add: ['Open'] });
  expect(failures(results)).toEqual([
    ['abc', 'not-found'],
    ['no/such id', 'not-found'],
  ]);
  expect(await mail.folder('Open')).toMatchObject({ total: count });
  expect(await mail.get(ids[0] ?? '')).toMatchObject({ flagged: true, labels: ['Open'] });
});

test('a refused bulk request is split until the message at fault is alone', async () => {
  const { box, mail, ids } = await filled(30);
  box.fail({ fault: 'error', match: new RegExp(`batchModify|${ids[7]}/modify`), times: Number.POSITIVE_INFINITY });
  expect(failures(await mail.updateMany(ids, { read: true }))).toEqual([[ids[7], 'rejected']]);
  expect(await mail.folder('inbox')).toMatchObject({ unread: 1 });
});

test.each([2, 40])('a move of %i from each folder leaves the labels that single moves would', async (count) => {
  const { box, mail, ids, fill } = await filled(count);
  const [filed, junk, tagged] = [await fill(count, 'Old'), await fill(count, 'junk'), await fill(count, 'Tag')];
  await mail.updateMany(ids, { add: ['Tag'] });
  await mail.updateMany(tagged, { add: ['Second'] });
  const all = [...ids, ...filed, ...junk, ...tagged];
  await mail.createFolder('Done');
  expect(await mail.updateMany(all, { folder: 'Done' })).toEqual(all.map((id) => ({ id, newId: id })));
  const totals = ['inbox', 'Old', 'junk', 'Tag', 'Done'].map(async (name) => (await mail.folder(name)).total / count);
  expect(await Promise.all(totals)).toEqual([0, 0, 0, 2, 4]);
  expect(box.requests.filter(({ labels }) => labels.includes('get')).length).toBeLessThan(10);
});

test('messages go to the trash and back, but not to Sent', async () => {
  const { mail, ids } = await filled(12);
  await mail.updateMany(ids, { folder: 'trash' });
  expect([(await mail.folder('trash')).total, (await mail.folder('inbox')).total]).toEqual([12, 0]);
  await mail.updateMany(ids, { folder: 'inbox' });
  expect([(await mail.folder('trash')).total, (await mail.folder('inbox')).total]).toEqual([0, 12]);
  await expect(mail.updateMany(ids, { folder: 'sent' })).rejects.toMatchObject({ code: 'unsupported' });
  await expect(mail.updateMany(ids, { add: ['SENT'] })).rejects.toMatchObject({ code: 'rejected' });
});
