import assert from 'node:assert/strict';
import { PosthornError } from '../../../core/plugin-entry.js';
import { ACCOUNT, type Checks, newMark } from './context.js';

export const DECLARING: Checks = {
  async 'declares operations that every surface can offer'({ horn }) {
    for (const { name, summary, kind, argument, input, output } of horn.operations.list()) {
      assert.ok(summary?.trim() && output, `${name} needs a summary and an output`);
      const shapes = input.anyOf ?? input.oneOf ?? [input];
      assert.ok(
        shapes.every(({ type }) => type === 'object'),
        `${name}'s input must be an object`,
      );
      const needed = [argument ?? [], kind === 'list' ? ['cursor', 'limit'] : []].flat();
      for (const { properties = {} } of shapes) {
        for (const key of needed) assert.ok(key in properties, `${name}'s input needs the field "${key}"`);
        for (const key of ['signal', 'onProgress']) {
          assert.ok(!(key in properties), `${name}'s input cannot have "${key}", which is an option of every call`);
        }
      }
    }
  },

  async 'is tried on a delivery and on a list, if it has them'({ horn, fixture, tried }) {
    for (const name of Object.keys(fixture.calls)) await horn.operations.find(ACCOUNT, name);
    const untried = horn.operations
      .list()
      .filter(({ effect, kind }) => effect === 'deliver' || kind === 'list')
      .filter((info) => !tried.some(({ effect, kind }) => effect === info.effect && kind === info.kind));
    for (const { name } of untried) {
      const unsupported = (error: unknown): boolean => error instanceof PosthornError && error.code === 'unsupported';
      await assert.rejects(horn.operations.find(ACCOUNT, name), unsupported, `the fixture's calls lack "${name}"`);
    }
    assert.ok(tried.length > 0, "the fixture's calls are empty");
  },

  async 'accepts its own validated input, as the outbox and paging need'(context) {
    const { operations } = context.horn;
    for (const { name } of context.tried) {
      const use = (input: unknown): Promise<void> =>
        operations.validate(ACCOUNT, name, input).catch((error: unknown) => {
          assert.fail(`${name}'s input schema refuses its own output: ${error}`);
        });
      await operations.validate(ACCOUNT, name, context.input(name, newMark()), { use });
    }
  },
};
