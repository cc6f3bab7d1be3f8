import { isIP, SocketAddress } from 'node:net';
import { domainToASCII } from 'node:url';
import { z } from 'zod';
import { challenges, digests, keyTypes, protocols, securityLevels } from './options.js';

/** A host name as it is compared: ASCII, lower case, no final dot. Empty if it is not a name. */
function normalizeName(name: string): string {
  return isIP(name) ? name : domainToASCII(name).replace(/\.$/, '');
}

const name = z
  .string()
  .refine((text) => !text.includes('*'), { error: 'wildcards are not allowed; list each name', abort: true })
  .transform(normalizeName)
  .refine((text) => isIP(text) !== 0 || /^[\w-]+(\.[\w-]+)*$/.test(text), 'expected a host name');

const address = z
  .string()
  .refine((text) => isIP(text) !== 0, { error: 'expected an IP address', abort: true })
  .transform((text) =>
    isIP(text) === 6 && !text.includes('%') ? new SocketAddress({ address: text, family: 'ipv6' }).address : text,
  );

const port = z.int().min(0).max(65535);
const source = z.union([z.string().min(1), z.instanceof(Uint8Array)]);

export const hostSchema = z.strictObject({
  protocol: z.enum(protocols).default('http'),
  names: z.array(name).default([]),
  tag: z.string().min(1),
  description: z.string().optional(),
  enabled: z.boolean().optional(),
  addresses: z.array(address).min(1).default(['127.0.0.1']),
  port: port.optional(),
  tlsPort: port.optional(),
  cert: source.optional(),
  key: source.optional(),
  intermediates: source.optional(),
  password: z.string().optional(),
  security: z.enum(securityLevels).default('inter-fs'),
  wellKnownPath: z.string().min(1).optional(),
  redirect: z
    .strictObject({ url: z.url({ protocol: /^https?$/ }), status: z.literal([301, 302, 307, 308]).default(301) })
    .optional(),
  account: z.string().min(1).optional(),
  bounceTo: z.email({ pattern: z.regexes.html5Email }).optional(),
  order: z
    .strictObject({
      workDir: z.string({ error: 'a folder is needed to keep ordered certificates' }).min(1),
      supplier: z.string().default('acme'),
      challenge: z.enum(challenges).default('http-01'),
      keyType: z.enum(keyTypes).default('ec-256'),
      digest: z.enum(digests).default('sha256'),
      product: z.string().optional(),
    })
    .optional(),
});

const dayMs = 86_400_000;

export const settingsSchema = z.object({
  allowPlaintext: z.boolean().default(false),
  rootCa: source.optional(),
  expireDays: z.number().min(0).default(30),
  autoOrder: z.boolean().default(false),
  acmeDirectory: z.url({ protocol: /^https$/ }).default('https://acme-v02.api.letsencrypt.org/directory'),
  acmeEmail: z.email().optional(),
  recheckMs: z.int().min(10).max(dayMs).default(3_600_000),
});

const hook = z.custom((value) => typeof value === 'function', 'expected a function');

/** Only the names and the hooks: a check reports on the values, and on all of them together. */
export const hostsOptionsShape = {
  ...Object.fromEntries(Object.keys(settingsSchema.shape).map((option) => [option, z.unknown().optional()])),
  allowPlaintext: z.boolean().optional(),
  hosts: z.array(z.looseObject({})).optional(),
  hostsFile: z.string().min(1).optional(),
  hostsFileEncoding: z.string().optional(),
  dns: z.looseObject({ add: hook, remove: hook }).optional(),
  suppliers: z.record(z.string(), hook).optional(),
  handlers: z.record(z.string(), hook).optional(),
};

export type Host = z.output<typeof hostSchema>;
export type Order = NonNullable<Host['order']>;
export type Settings = z.output<typeof settingsSchema>;

export function hostNamed(hosts: readonly Host[], name: string | undefined): Host | undefined {
  if (!name) return undefined;
  const wanted = normalizeName(name);
  return hosts.find((host) => host.names.includes(wanted));
}
