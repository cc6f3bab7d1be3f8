import { domainToASCII } from 'node:url';
import addressparser from 'nodemailer/lib/addressparser';
import { z } from 'zod';
import { omissible } from '../content/absent.js';
import { singleLine, type WithNulls } from '../content/fields.js';

/** A mailbox. `name` is empty when there is none. */
export interface Address {
  /** The display name, such as `Ada Lovelace`, or `''`. */
  name: string;
  /** The mail address, such as `ada@example.com`. */
  address: string;
}

/** `ada@example.com`, `Ada <ada@example.com>`, a list of those with commas, or name and address apart. */
export type AddressInput =
  | string
  | {
      /** The display name. */
      name?: string | undefined;
      /** The mail address. */
      address: string;
    };

export const addressSchema: z.ZodType<Address, Address> = z.object({ name: z.string(), address: z.string() });

// RFC 5321 §4.1.2, with the non-ASCII letters of RFC 6531.
const ATOM = "(?:[\\w!#$%&'*+/=?^`{|}~-]|[^\\0-\\x7f\\p{C}\\p{Z}])+";
const LOCAL_PART = new RegExp(`^(?:${ATOM}(?:\\.${ATOM})*|"[ !#-;=?-[\\]-~]+")$`, 'u');
// Compiling the Unicode classes above takes longer than sending a mail, so the usual local part is spared it.
const PLAIN_LOCAL_PART = /^[\w+-]+(?:\.[\w+-]+)*$/;
// Some carriers have issued local parts with a dot at an end or two in a row, which are valid only in quotes.
const MISPLACED_DOTS = /^\.*[\w!#$%&'*+/=?^`{|}~-][\w.!#$%&'*+/=?^`{|}~-]*$/;
const DOMAIN = /^(?:[a-z\d_](?:[a-z\d_-]*[a-z\d])?(?:\.[a-z\d_](?:[a-z\d_-]*[a-z\d])?)*|\[[\w.:]+\])$/i;
// The usual form, which has no quotes, comments or groups and so needs no parser.
const PLAINLY_NAMED = /^(\w+(?: \w+){0,9}) <([\w.+@-]+)>$/;
const MAX_ADDRESS_LENGTH = 254;
const MAX_LIST_LENGTH = 100_000;

/** The address as it goes on the wire, with its domain in ASCII; `undefined` if it is malformed. */
export function wireAddress(address: string): string | undefined {
  const at = address.lastIndexOf('@');
  if (at < 1 || address.length > MAX_ADDRESS_LENGTH) return undefined;
  const local = address.slice(0, at);
  const written = address.slice(at + 1);
  const domain = /^[ -~]*$/.test(written) || /[\s/?#\\%]/.test(written) ? written : domainToASCII(written);
  const isLocalPart = PLAIN_LOCAL_PART.test(local) || LOCAL_PART.test(local);
  if (!DOMAIN.test(domain)) return undefined;
  if (isLocalPart) return `${local}@${domain}`;
  return MISPLACED_DOTS.test(local) ? `"${local}"@${domain}` : undefined;
}

/** The parsers make a recipient of a comment that stands by itself, as after a group. */
export const withoutLoneComments = (text: string): string =>
  text.replace(
    /"[^"]*"|([,:;])\s*\((?:[^()@]|\([^()@]*\)){0,500}\)\s*(?=[,;]|$)/g,
    (whole, separator?: string) => separator ?? whole,
  );

/** Reads a list as a person or a header writes it. An entry that is no address keeps its text as `address`. */
export const splitAddresses = (text: string): Address[] =>
  addressparser(withoutLoneComments(text), { flatten: true }).map(({ name, address }) =>
    address ? { name, address } : { name: '', address: name },
  );

const entrySchema = z.union([
  singleLine.max(MAX_LIST_LENGTH),
  z.strictObject({ name: omissible(singleLine.max(1000)), address: singleLine }),
]);

function toAddresses(entries: readonly AddressInput[], context: z.RefinementCtx): Address[] {
  const refuse = (text: string): Address[] => {
    context.addIssue({ code: 'custom', message: `${JSON.stringify(text.slice(0, 300))} is not a valid mail address` });
    return [];
  };
  const checked = ({ name, address }: Exclude<AddressInput, string>): Address[] => {
    const wire = wireAddress(address.trim());
    return wire ? [{ name: name ?? '', address: wire }] : refuse(address);
  };
  return entries.flatMap((entry) => {
    if (typeof entry !== 'string') return checked(entry);
    const [, name = '', bracketed = entry] = PLAINLY_NAMED.exec(entry) ?? [];
    const plain = wireAddress(bracketed);
    if (plain) return [{ name, address: plain }];
    const found = splitAddresses(entry);
    // With a comma missing, the parser would make the second address part of the first one's name.
    if ((entry.replace(/"[^"]*"/g, '').match(/</g)?.length ?? 0) > found.length) return refuse(entry);
    return found.flatMap(checked);
  });
}

export const addressList: z.ZodType<Address[], WithNulls<AddressInput | readonly AddressInput[]>> = z
  .union([entrySchema, z.array(entrySchema).max(10_000).readonly()])
  .transform((value, context) => toAddresses(typeof value === 'string' ? [value] : [value].flat(), context));

export const oneAddress: z.ZodType<Address, WithNulls<AddressInput>> = entrySchema.transform((value, context) => {
  const [first, second] = toAddresses([value], context);
  if (first && !second) return first;
  if (context.issues.length === 0) context.addIssue({ code: 'custom', message: 'must be exactly one address' });
  return z.NEVER;
});

export const sameAddress = (one: string, other: string): boolean => one.toLowerCase() === other.toLowerCase();

/** Each address once, in the order given. */
export const distinct = (addresses: readonly string[]): string[] =>
  [...new Map(addresses.toReversed().map((address) => [address.toLowerCase(), address])).values()].reverse();
