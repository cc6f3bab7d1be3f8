import { X509Certificate } from 'node:crypto';
import { isIP } from 'node:net';
import { rootCertificates } from 'node:tls';
import type { Host } from '../config/host.js';
import type { Problem } from '../config/problem.js';
import { type Identity, issued, nameOf } from './identity.js';

/** The certificate that a host serves. */
export interface CertificateReport {
  /** Whom the certificate was issued to. */
  readonly subject: string;
  /** Who issued the certificate. */
  readonly issuer: string;
  /** The names that the certificate covers. */
  readonly names: readonly string[];
  /** When the certificate expires. */
  readonly notAfter: Date;
  /** SHA-256, in hex with colons. */
  readonly fingerprint: string;
  /** The subjects of the certificates that are sent, the host's own first. */
  readonly chain: readonly string[];
  /** Whether the chain leads to a trusted root. */
  readonly trusted: boolean;
}

export interface Standards {
  readonly roots: readonly X509Certificate[];
  readonly expireDays: number;
  readonly now: number;
}

const dayMs = 86_400_000;
let nodeRoots: X509Certificate[] | undefined;

export function uncoveredNames(leaf: X509Certificate, names: readonly string[]): string[] {
  return names.filter((name) => !(isIP(name) ? leaf.checkIP(name) : leaf.checkHost(name, { partialWildcards: false })));
}

/** An ordered certificate is due in the last third of its life at most, or a short-lived one would always be. */
export function isNearEnd(leaf: X509Certificate, host: Host, { expireDays, now }: Omit<Standards, 'roots'>): boolean {
  const end = Date.parse(leaf.validTo);
  const third = host.order ? (end - Date.parse(leaf.validFrom)) / 3 : Number.POSITIVE_INFINITY;
  return end - now <= Math.min(expireDays * dayMs, third);
}

export function inspect(
  identity: Identity,
  host: Host,
  standards: Standards,
): { report: CertificateReport; problems: Problem[] } {
  const { leaf, chain } = identity;
  const warnings = [...identity.remarks];
  const uncovered = uncoveredNames(leaf, host.names);
  if (uncovered.length > 0) warnings.push(`The certificate does not cover ${uncovered.join(', ')}`);

  for (const link of chain) {
    const which = link === leaf ? 'The certificate' : `The issuer ${nameOf(link.subject)}`;
    const start = new Date(link.validFrom);
    const end = new Date(link.validTo);
    const days = Math.floor((end.getTime() - standards.now) / dayMs);
    if (start.getTime() > standards.now) warnings.push(`${which} is not valid until ${start.toISOString()}`);
    else if (days < 0) warnings.push(`${which} expired on ${end.toISOString()}`);
    else if (isNearEnd(link, host, standards))
      warnings.push(`${which} expires in ${days} days, on ${end.toISOString()}`);
  }

  const distrust = whyUntrusted(chain, standards.roots);
  if (distrust) warnings.push(distrust);
  const report = {
    subject: nameOf(leaf.subject),
    issuer: nameOf(leaf.issuer),
    names: (leaf.subjectAltName?.split(', ') ?? []).map((name) => name.slice(name.indexOf(':') + 1)),
    notAfter: new Date(leaf.validTo),
    fingerprint: leaf.fingerprint256,
    chain: chain.map((link) => nameOf(link.subject)),
    trusted: distrust === undefined,
  };
  return { report, problems: warnings.map((message) => ({ level: 'warning', host: host.tag, message })) };
}

function whyUntrusted(chain: readonly X509Certificate[], ownRoots: readonly X509Certificate[]): string | undefined {
  const impostor = chain.slice(1).find((link) => !link.ca);
  if (impostor) return `${nameOf(impostor.subject)} signed part of the chain but is not an authority`;
  const anchors = (root: X509Certificate): boolean =>
    chain.some((link) => link.raw.equals(root.raw) || issued(root, link));
  if (ownRoots.some(anchors)) return undefined;
  nodeRoots ??= rootCertificates.map((pem) => new X509Certificate(pem));
  if (nodeRoots.some(anchors)) return undefined;
  const top = chain.at(-1);
  if (chain.length === 1 && top?.subject === top?.issuer) return 'The certificate is self-signed';
  return `The chain ends at ${nameOf(top?.issuer)}, which is not a trusted root; an intermediate may be missing`;
}
