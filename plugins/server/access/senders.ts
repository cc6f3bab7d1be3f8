import addressparser from 'nodemailer/lib/addressparser';
import { z } from 'zod';
import {
  composeMail,
  type DispatchOptions,
  type OutgoingMail,
  type PluginHost,
  PosthornError,
} from '../../../core/plugin-entry.js';

/** More than the headers of a message may take. */
const maxHeadBytes = 2 * 1024 * 1024;

const validatedMail = z.custom<OutgoingMail>((value) => typeof value === 'object' && value !== null);
const senderList = z.array(z.object({ address: z.string() }));

/** The first sender that a mail operation's input names and that is not the account's address or one of its aliases. */
export async function foreignSender(
  { accounts, operations }: PluginHost,
  call: { account: string; operation: string; input: unknown },
  options: DispatchOptions,
): Promise<string | undefined> {
  const { account, operation, input } = call;
  if ((await operations.find(account, operation, options)).contract !== 'mail') return undefined;
  let named: string[] = [];
  const use = async (valid: unknown): Promise<void> => {
    named = await sendersOf(validatedMail.parse(valid));
  };
  await operations.validate(account, operation, input, { ...options, use });

  const own = (await accounts.get(account))?.address?.toLowerCase();
  const others = named.filter((address) => address.toLowerCase() !== own);
  if (others.length === 0) return undefined;
  const listed = await operations.call(account, 'senders', {}, options).catch((error: unknown) => {
    if (error instanceof PosthornError && ['unsupported', 'scope-missing'].includes(error.code)) return [];
    throw error;
  });
  const aliases = new Set(senderList.parse(listed).map(({ address }) => address.toLowerCase()));
  return others.find((address) => !aliases.has(address.toLowerCase()));
}

/** Reads the headers as they would be sent, so that it does not matter which field of the input gave them. */
async function sendersOf({ from, sender, headers, raw, envelope }: OutgoingMail): Promise<string[]> {
  const { content } = await composeMail({ from, sender, headers, raw, envelope }, { recipients: 'envelope' });
  const [head = ''] = (await content.bytes(0, maxHeadBytes)).toString().split(/\n\r?\n/, 1);
  const fields = head.replace(/\r?\n(?=[ \t])/g, '').matchAll(/^(?:resent-)?(?:from|sender)[ \t]*:([^\n]*)/gim);
  return [
    ...(envelope?.from ? [envelope.from.address] : []),
    ...[...fields].flatMap(([, value = '']) => addressesIn(value)),
  ];
}

/** A field that another parser might read differently is given whole, so that it matches no address. */
function addressesIn(field: string): string[] {
  const addresses = addressparser(field, { flatten: true }).map(({ address, name }) => address || name);
  const atSigns = field.replace(/"(?:[^"\\]|\\.)*"(?!@)/g, '').split('@').length - 1;
  return addresses.length === atSigns ? addresses : [field.trim()];
}
