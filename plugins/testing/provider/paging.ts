import assert from 'node:assert/strict';
import { z } from 'zod';
import { ACCOUNT, type Checks, newMark, type TestContext } from './context.js';

const MAX_ITEMS = 500;
const pageShape = z.object({ items: z.array(z.unknown()), cursor: z.string().optional() });
const withId = z.object({ id: z.union([z.string(), z.number()]) });

/** Follows the cursors by hand, as a client of the server does, and returns each item's id. */
async function walk(context: TestContext, name: string, limit: number): Promise<string[]> {
  const query = z.looseObject({}).parse(context.input(name, newMark()) ?? {});
  const ids = new Set<string>();
  let cursor: string | undefined;
  for (let pages = 0; pages <= MAX_ITEMS && ids.size <= MAX_ITEMS; pages++) {
    const page = pageShape.parse(await context.horn.operations.call(ACCOUNT, name, { ...query, limit, cursor }));
    assert.ok(page.items.length <= limit, `${name} gave ${page.items.length} items on a page limited to ${limit}`);
    for (const item of page.items) {
      const id = JSON.stringify(withId.safeParse(item).data?.id ?? item);
      assert.ok(!ids.has(id), `${name} gave the item ${id} twice: its cursor does not move on`);
      ids.add(id);
    }
    if (page.cursor === undefined) return [...ids];
    assert.notEqual(page.cursor, cursor, `${name} does not end: it gave back the cursor that it was given`);
    cursor = page.cursor;
  }
  return assert.fail(`${name} does not end: it still has a cursor after ${MAX_ITEMS} pages or items`);
}

export const PAGING: Checks = {
  async 'pages each list to its end, with every item once'(context) {
    for (const name of context.deliveries) for (let made = 0; made < 3; made++) await context.call(name, newMark());
    for (const { name } of context.tried.filter(({ kind }) => kind === 'list')) {
      const singly = await walk(context, name, 1);
      assert.deepEqual(singly, await walk(context, name, 20), `${name} gives other items when its pages are smaller`);
      assert.ok(singly.length >= 2, `${name} needs two items or more to be tried, and has ${singly.length}`);
    }
  },
};
