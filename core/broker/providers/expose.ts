import { PosthornError } from '../../errors/posthorn-error.js';
import { isMembers } from '../layout/paths.js';
import type { RequestBroker } from '../objects/request-broker.js';
import { type AuthorizedRequest, type ExposeOptions, type Exposure, KeyedObject } from './keyed-object.js';
import { OperationObject } from './operation-object.js';
import { codeOf, FIND_CODE, LIST_CODE, MAIL } from './protocol.js';

class ListObject extends KeyedObject {
  protected override needsAccount = false;

  protected override async handle(): Promise<unknown> {
    return this.exposure.operations.list().map((info) => {
      const { provider, name, kind, effect, argument, contract, summary } = info;
      const code = codeOf({ provider }, name);
      return { code, provider, name, kind, effect, argument, contract, summary, input: JSON.stringify(info.input) };
    });
  }
}

class FindObject extends KeyedObject {
  protected override async handle({ account, input, optionsFor }: AuthorizedRequest): Promise<unknown> {
    const [operation = '', provider, contract] = ['operation', 'provider', 'contract'].map((name) => {
      const value = isMembers(input) ? input[name] : undefined;
      return typeof value === 'string' ? value : undefined;
    });
    const options = await optionsFor({ options: { provider, contract } });
    const info = await this.exposure.operations.find(account, operation, options);
    return { code: codeOf(info, info.name) };
  }
}

/**
 * Registers a server object for each operation of each of an instance's providers, such as `GOOGLE.SEND`, and
 * `MAIL.SEND` and so on for any mail account. A caller cannot name a file on this machine.
 *
 * @example
 * exposeProviders(broker, horn, { authorize: ({ key }) => knownKeys.has(key) });
 */
export function exposeProviders(
  broker: RequestBroker,
  { operations }: Pick<Exposure, 'operations'>,
  options: ExposeOptions,
): void {
  if (typeof options?.authorize !== 'function') {
    throw new PosthornError('invalid-config', 'exposeProviders needs an authorize function', {
      hint: 'Pass one, or use server() from posthorn/server, which checks API keys.',
    });
  }
  const { restrict, explain } = options;
  const exposure: Exposure = { operations, authorize: (call) => options.authorize(call), restrict, explain };
  const infos = operations.list();
  const codes = infos.map(({ provider, name }) => codeOf({ provider }, name));
  const clash = codes.find((code, index) => codes.indexOf(code) !== index);
  if (clash) {
    throw new PosthornError('invalid-plugin', `Two operations would have the function code ${clash}`, {
      hint: 'Function codes ignore letter case, so rename one.',
    });
  }
  for (const info of infos) {
    const scopes = [{ provider: info.provider }, ...(info.contract === MAIL ? [{ contract: MAIL }] : [])];
    for (const scope of scopes) broker.register(codeOf(scope, info.name), OperationObject, exposure, info, scope);
  }
  broker.register(LIST_CODE, ListObject, exposure).register(FIND_CODE, FindObject, exposure);
}
