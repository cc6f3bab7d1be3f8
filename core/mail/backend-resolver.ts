import { z } from 'zod';
import type { Account } from '../accounts/account.js';
import { singleLine } from '../content/fields.js';
import { PosthornError } from '../errors/posthorn-error.js';
import type { OperationBase } from '../plugin/operation.js';
import type { MailBackend } from './backend.js';
import type { MailOperationName } from './contract.js';

export type BackendOf = (account: Account) => MailBackend;

export const idField = singleLine.min(1).max(4096).meta({ description: "The message's id" });
export const folderField = singleLine
  .min(1)
  .max(1000)
  .meta({ description: "A role such as inbox or sent, or a folder's name or id" });
export const nothing = z.void();

type Method = keyof MailBackend;

const has = <Name extends Method>(
  backend: MailBackend,
  name: Name,
): backend is MailBackend & Required<Pick<MailBackend, Name>> => backend[name] !== undefined;

/** Ties an operation to the backend of whichever account it is called on. */
export class BackendResolver {
  readonly get: BackendOf;

  constructor(backendOf: BackendOf) {
    this.get = backendOf;
  }

  /**
   * What every mail operation declares. It is supported where the backend has the methods that it `needs`. Backends look
   * scopes up in tables of `MailOperationName`, so they are asked about the `basis` and never about another name.
   */
  declare(
    basis: MailOperationName | readonly MailOperationName[],
    summary: string,
    ...needs: Method[]
  ): Pick<OperationBase<z.ZodType, z.ZodType, undefined>, 'summary' | 'contract' | 'scopes' | 'unsupported'> {
    const names = [basis].flat();
    return {
      summary,
      contract: 'mail',
      scopes: (account) => names.flatMap((name) => this.get(account).scopes?.(name, account) ?? []),
      unsupported: (account) => {
        const backend = this.get(account);
        return (
          names.map((name) => backend.unsupported?.(name, account)).find((reason) => reason !== undefined) ??
          (needs.every((need) => has(backend, need)) ? undefined : 'its transport has no such thing')
        );
      },
    };
  }

  require<Name extends Method>(
    { account }: { account: Account },
    name: Name,
  ): MailBackend & Required<Pick<MailBackend, Name>> {
    const backend = this.get(account);
    if (has(backend, name)) return backend;
    throw new PosthornError('unsupported', `The account "${account.name}" cannot do ${name}`);
  }
}
