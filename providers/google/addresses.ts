const PERSONAL_DOMAINS = ['gmail.com', 'googlemail.com'];

/** Gmail ignores case and a +tag everywhere, and dots on personal accounts only. */
export function canonical(address: string): string {
  const at = address.lastIndexOf('@');
  const local = address.slice(0, at).toLowerCase().replace(/\+.*/s, '');
  const domain = address.slice(at + 1).toLowerCase();
  return PERSONAL_DOMAINS.includes(domain) ? `${local.replaceAll('.', '')}@gmail.com` : `${local}@${domain}`;
}

/** Whether two addresses are spellings of one Gmail mailbox. */
export const isSameMailbox = (one: string, other: string): boolean => canonical(one) === canonical(other);
