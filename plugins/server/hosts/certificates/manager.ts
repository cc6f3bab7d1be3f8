import { createHash, type X509Certificate } from 'node:crypto';
import { join } from 'node:path';
import type { SecureContext } from 'node:tls';
import { type Clock, type HttpClient, type Logger, PosthornError } from '../../../../core/plugin-entry.js';
import { exists, isPemText, writePrivateFile } from '../config/files.js';
import type { Host, Order } from '../config/host.js';
import type { Config } from '../config/load.js';
import { type Problem, problemOf } from '../config/problem.js';
import { orderByAcme } from './acme.js';
import { assemble, type Identity, loadIdentity } from './identity.js';
import { type CertificateReport, inspect, isNearEnd, uncoveredNames } from './inspect.js';
import { parseMaterial, readMaterial } from './material.js';
import { createRequest } from './request.js';

export interface Services {
  readonly clock: Clock;
  readonly logger: Logger;
  readonly http: HttpClient;
}

export interface Findings {
  readonly certificates: ReadonlyMap<Host, CertificateReport>;
  readonly problems: readonly Problem[];
}

/** Holds each host's current certificate. A new one is used from the next handshake; a bad one never replaces it. */
export class CertificateManager {
  /** The http-01 answers to give just now, by token. */
  readonly answers = new Map<string, string>();
  readonly #identities = new Map<Host, Identity>();
  /** Ordered, but the disk failed. Ordering again at each recheck would use up the supplier's quota. */
  readonly #unsaved = new Map<Host, Identity>();
  readonly #config: Config;
  readonly #services: Services;

  constructor(config: Config, services: Services) {
    this.#config = config;
    this.#services = services;
  }

  contextOf(host: Host): SecureContext | undefined {
    return this.#identities.get(host)?.context;
  }

  keyTypeOf(host: Host): string | undefined {
    return this.#identities.get(host)?.leaf.publicKey.asymmetricKeyType;
  }

  /** Reads every certificate again and checks it. With `ordering`, also orders those that are due. */
  async refresh(ordering?: { signal: AbortSignal }): Promise<Findings> {
    const { hosts, rootCa, expireDays, autoOrder } = this.#config;
    const problems: Problem[] = [];
    const certificates = new Map<Host, CertificateReport>();
    let roots: X509Certificate[] = [];
    try {
      if (rootCa !== undefined) roots = (await readMaterial(rootCa, 'root bundle')).certificates;
    } catch (error) {
      problems.push(problemOf(error));
    }

    for (const host of hosts) {
      const failed = (error: unknown): void => void problems.push(problemOf(error, host.tag));
      await this.#load(host).catch(failed);
      if (host.order && autoOrder && ordering && this.#isDue(host)) {
        await this.#order(host, host.order, ordering.signal).catch((error: unknown) => {
          const problem = problemOf(error, host.tag);
          problems.push({ ...problem, message: `Ordering the certificate failed: ${problem.message}` });
        });
      }
      const identity = this.#identities.get(host);
      if (identity) {
        const found = inspect(identity, host, { roots, expireDays, now: this.#services.clock.now() });
        certificates.set(host, found.report);
        problems.push(...found.problems);
      } else if (host.order) {
        const message = 'There is no certificate yet, so TLS connections are refused until one is ordered';
        problems.push({ level: autoOrder ? 'warning' : 'error', host: host.tag, message });
      }
    }
    return { certificates, problems };
  }

  /** Of the user's own certificate and the ordered one, takes that which covers more names, else lasts longer. */
  async #load(host: Host): Promise<void> {
    const { cert, order, names, security } = host;
    const unsaved = this.#unsaved.get(host);
    const found = unsaved ? [unsaved] : [];
    const saved = order && orderedPath(host, this.#config.hosts);
    if (saved && (await exists(saved))) found.push(await loadIdentity({ cert: saved, security }));
    const toBeOrdered = order && typeof cert === 'string' && !isPemText(cert) && !(await exists(cert));
    if (cert !== undefined && !toBeOrdered) found.push(await loadIdentity({ ...host, cert }));
    const [best] = found.sort(
      (a, b) =>
        uncoveredNames(a.leaf, names).length - uncoveredNames(b.leaf, names).length ||
        Date.parse(b.leaf.validTo) - Date.parse(a.leaf.validTo),
    );
    // An unchanged context is kept, since sessions can be resumed only with the one that began them.
    if (best && best.pem !== this.#identities.get(host)?.pem) this.#identities.set(host, best);
  }

  #isDue(host: Host): boolean {
    const leaf = this.#identities.get(host)?.leaf;
    if (!leaf || uncoveredNames(leaf, host.names).length > 0) return true;
    return isNearEnd(leaf, host, { expireDays: this.#config.expireDays, now: this.#services.clock.now() });
  }

  async #order(host: Host, order: Order, signal: AbortSignal): Promise<void> {
    signal.throwIfAborted();
    const { names } = host;
    const { key, csr } = await createRequest(names, order);
    const supplier = order.supplier === 'acme' ? undefined : this.#config.suppliers?.[order.supplier];
    const response = supplier
      ? await supplier({ names, csr, challenge: order.challenge, product: order.product, signal })
      : await orderByAcme({
          host,
          order,
          csr,
          signal,
          config: this.#config,
          http: this.#services.http,
          answers: this.answers,
        });
    const { certificates } = await parseMaterial(Buffer.from(response), "supplier's response");
    const identity = assemble({ certificates, keys: [key] }, host.security);
    const missing = uncoveredNames(identity.leaf, names);
    if (missing.length > 0) throw new PosthornError('bad-response', `The certificate lacks ${missing.join(', ')}`);
    this.#identities.set(host, identity);
    this.#unsaved.set(host, identity);
    await writePrivateFile(orderedPath(host, this.#config.hosts), identity.pem);
    this.#unsaved.delete(host);
    this.#services.logger.info({ host: host.tag, notAfter: identity.leaf.validTo }, 'certificate ordered');
  }
}

/** Hosts that want the same certificate share a file. Others must not, or each would keep replacing the other's. */
function orderedPath(host: Host, hosts: readonly Host[]): string {
  const stemOf = ({ names, order }: Host): string => join(order?.workDir ?? '', `${names[0]?.replaceAll(':', '_')}`);
  const wishOf = ({ names, order }: Host): string => `${names.toSorted()} ${order?.keyType}`;
  const first = hosts.find((other) => other.order && stemOf(other) === stemOf(host)) ?? host;
  const digest = createHash('sha256').update(wishOf(host)).digest('hex').slice(0, 8);
  return `${stemOf(host)}${wishOf(first) === wishOf(host) ? '' : `-${digest}`}.pem`;
}
