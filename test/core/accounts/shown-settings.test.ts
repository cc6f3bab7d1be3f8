import { defineProvider } from 'posthorn';
import { expect, test } from 'vitest';
import { z } from 'zod';
import { instance } from '../oauth/fixtures.js';

test("a URL's password in the settings reaches the provider, and no caller or listener", async () => {
  const settings = z.strictObject({ server: z.object({ proxy: z.string(), name: z.string() }) });
  const extend = (run) => ({
    own: () => run(async ({ account }) => account.settings, { name: 'own', effect: 'read' }),
  });
  const horn = instance({
    plugins: [defineProvider({ id: 'relay', apiVersion: 1, operations: {}, settings, extend })],
  });
  const heard = new Promise((resolve) => horn.accounts.on('login', ({ account }) => resolve(account)));
  const server = { proxy: 'http://ada:secret@proxy.test:3128', name: 'ada:not@url' };
  const added = await horn.accounts.add('a', { provider: 'relay', server });
  for (const account of [added, await heard, await horn.accounts.get('a'), ...(await horn.accounts.list())]) {
    expect(account.settings).toEqual({ server: { ...server, proxy: 'http://ada:***@proxy.test:3128/' } });
  }
  expect(await horn.relay('a').own()).toEqual({ server });
});
