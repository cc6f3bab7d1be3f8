import { createPosthorn, definePlugin, memoryStore } from 'posthorn';
import { outbox } from 'posthorn/outbox';
import { container, defineToken, tokens } from 'posthorn/plugin';
import { postgres } from 'posthorn/postgres';
import { expect, test, vi } from 'vitest';

const recorder = () => ({ debug() {}, info: vi.fn(), warn() {}, error() {} });
const github = { provider: 'oauth', preset: 'github', tokens: { accessToken: 'access-0' } } as const;

test("an instance takes its services from the container that it is given, and changes nobody's", async () => {
  const [own, logger, store] = [container.createChildContainer(), recorder(), memoryStore()];
  own.register(tokens.logger, { useValue: logger });
  own.register(tokens.store, { useValue: store });
  await createPosthorn({ plugins: [], container: own }).accounts.add('me', github);
  expect(logger.info).toHaveBeenCalledWith({ account: 'me' }, 'login');
  expect(await store.get('accounts', 'me')).toBeTypeOf('string');
  expect([own.isRegistered(tokens.clock, true), container.isRegistered(tokens.logger)]).toEqual([false, false]);
});

test("an option wins over a plugin's service, and that over the container's", () => {
  const [fromContainer, fromPlugin, fromOption] = [recorder(), recorder(), recorder()];
  const own = container.createChildContainer();
  own.register(tokens.logger, { useValue: fromContainer });
  const logging = definePlugin({
    id: 'logging',
    apiVersion: 1,
    provide: (services) => services.register(tokens.logger, { useValue: fromPlugin }),
    setup: (host) => host.logger,
  });
  const options = { plugins: [logging], container: own, store: memoryStore() } as const;
  expect(createPosthorn(options).logging).toBe(fromPlugin);
  expect(createPosthorn({ ...options, logger: fromOption }).logging).toBe(fromOption);
});

test('a factory runs once for each instance', () => {
  const own = container.createChildContainer();
  const useFactory = vi.fn(memoryStore);
  own.register(tokens.store, { useFactory });
  createPosthorn({ plugins: [outbox()], container: own });
  expect(useFactory).toHaveBeenCalledTimes(1);
});

test("a plugin resolves the core's services and another plugin's, in any order", async () => {
  const names = defineToken<() => Promise<string[]>>('directory.names');
  const directory = definePlugin({
    id: 'directory',
    apiVersion: 1,
    provide: (services) =>
      services.register(names, {
        useValue: async () => (await services.resolve(tokens.accounts).list()).map(({ name }) => name),
      }),
  });
  const user = definePlugin({ id: 'user', apiVersion: 1, setup: (host) => host.container.resolve(names) });
  const horn = createPosthorn({ plugins: [user, directory], store: memoryStore() });
  await horn.accounts.add('me', github);
  expect(await horn.user()).toEqual(['me']);
});

test('a wrapped PostgreSQL store still carries the outbox', async () => {
  const store = postgres({ connectionString: 'postgres://app@127.0.0.1:1/app', key: 'key' });
  const wrapped = new Proxy(store, { get: (target, name) => target[name]?.bind?.(target) ?? target[name] });
  const horn = createPosthorn({ plugins: [outbox()], store: wrapped });
  await expect(horn.outbox.counts()).rejects.toMatchObject({
    code: 'store-failed',
    message: expect.stringContaining('PostgreSQL'),
  });
  await horn.close();
});

test('something else than a container is refused by name', () => {
  expect(() => createPosthorn({ plugins: [], container: {} })).toThrow(/container: must be a tsyringe container/);
});
