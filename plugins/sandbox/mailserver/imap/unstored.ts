import type { Folder } from '../common/mailbox.js';

/** For each folder, the first UID that no SELECT or APPEND has stored yet. */
const storedBelow = new WeakMap<Folder, number>();

export function storeUids(folder: Folder): void {
  storedBelow.set(folder, folder.uidNext);
}

/** Deals the UIDs that are not stored yet to the same messages in the opposite order. */
export function renumberUnstored(folder: Folder): void {
  const unstored = folder.messages.filter(({ uid }) => uid >= (storedBelow.get(folder) ?? 1));
  if (unstored.length < 2) return;
  const dealt = unstored.map((message, index) => ({ ...(unstored.at(-1 - index) ?? message), uid: message.uid }));
  folder.messages = [...folder.messages.slice(0, -unstored.length), ...dealt];
}
