import type { Store } from 'posthorn';
import { createPosthorn, definePlugin } from 'posthorn';

/** Makes an account's record one that release 1 could have written, by taking out all that later releases add. */
export async function asRelease1(store: Store, name: string): Promise<void> {
  const vault = definePlugin({ id: 'records', apiVersion: 1, setup: (host) => host.vault });
  // It is not closed, since that would close the caller's store.
  const horn = createPosthorn({ plugins: [vault], store });
  await horn.records.update('accounts', name, (record) => {
    const { credentialsId, formerCredentialsId, owner, unverified, refreshInDoubt, refreshTokenKept, ...older } =
      Object(record);
    return older;
  });
  await horn.records.update('mailboxes', name, () => undefined);
}
