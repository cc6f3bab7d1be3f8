import { mailOperations } from '../../mail/operations.js';
import { bindMethods, shapesOf } from '../../pipeline/methods.js';
import { MAIL } from '../providers/protocol.js';
import type { ConnectOptions } from './options.js';
import { RemoteOperations } from './remote-operations.js';

/** Makes what `connectPosthorn` returns: a member for each provider that the server lists. */
export async function openRemote(options: ConnectOptions): Promise<object> {
  const operations = new RemoteOperations(options);
  const close = (): Promise<void> => operations.close();
  const catalogue = await operations.load(options.signal).catch(async (error: unknown) => {
    await close();
    throw error;
  });
  const members = [...new Set(catalogue.map(({ provider }) => provider))].map((provider) => {
    const shapes = catalogue
      .filter((entry) => entry.provider === provider)
      .map(({ name, kind, argument }) => ({ name, kind, argument }));
    return [provider, (account: string) => bindMethods(operations, account, shapes, { provider })];
  });
  const mailShapes = shapesOf(mailOperations({}));
  return {
    ...Object.fromEntries(members),
    mail: (account: string) => bindMethods(operations, account, mailShapes, { contract: MAIL }),
    close,
    [Symbol.asyncDispose]: close,
  };
}
