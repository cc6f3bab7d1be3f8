import { expect, test, vi } from 'vitest';
import { failure, instance, scripted } from './fixtures.js';

const { loaded, noting } = vi.hoisted(() => {
  const loaded: string[] = [];
  return { loaded, noting: (name, load) => loaded.push(name) && load() };
});
vi.mock('jose', (load) => noting('jose', load));
vi.mock('jose/jwt/sign', (load) => noting('jose', load));
vi.mock('open', (load) => noting('open', load));

test('the libraries for signing in are not loaded to import, to make an instance or to refresh', async () => {
  const { preset, oauth } = await scripted({ access_token: 'a1', id_token: 'unread' });
  const { accounts } = instance();
  await accounts.add('me', { provider: 'oauth', preset, clientId: 'app', tokens: { refreshToken: 'r' } });
  expect([await accounts.token('me'), loaded]).toEqual(['a1', []]);
  await failure(oauth().password({ username: 'ada', password: 'p' }));
  expect(loaded).toEqual(['jose']);
});
