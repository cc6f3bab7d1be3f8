import { isIP } from 'node:net';
import { isLoopback } from '../../../../core/plugin-entry.js';
import type { Host, Settings } from './host.js';
import type { HostsOptions } from './options.js';
import type { Problem } from './problem.js';

export type Hooks = Pick<HostsOptions, 'dns' | 'suppliers' | 'handlers'>;

export interface Environment extends Settings, Hooks {
  readonly hosts: readonly Host[];
}

type Finding = readonly [level: Problem['level'], message: string, hint?: string];
type Label = (path: string) => string;

/** What is wrong with a host whose options are each valid alone. */
export function hostProblems(host: Host, label: Label, server: Environment): Problem[] {
  const findings = [...ports(host, label, server), ...unusedOptions(host, label), ...ordering(host, label, server)];
  return findings.map(([level, message, hint]) => ({ level, host: host.tag, message, hint }));
}

function* ports(host: Host, label: Label, server: Environment): Generator<Finding> {
  const hasCertificate = host.cert !== undefined || host.order !== undefined;
  if (host.port === undefined && host.tlsPort === undefined) {
    yield ['error', `The host has no port`, `Set ${label('port')} or ${label('tlsPort')}.`];
  }
  if (host.tlsPort !== undefined && !hasCertificate) {
    yield ['error', `${label('tlsPort')} needs a certificate`, `Set ${label('cert')}, or have one ordered.`];
  }
  if (['none', 'ssl3', 'back'].includes(host.security)) {
    yield ['warning', `${label('security')} asks for protocols older than TLS 1.2, which are never offered`];
  }
  const exposed = host.addresses.find((address) => !isLoopback(address));
  if (host.port === undefined || exposed === undefined) return;
  const where = `Port ${host.port} on ${exposed} has no TLS`;
  if (server.allowPlaintext) {
    yield ['warning', `${where}, so API keys and mail can be read on the network`];
    return;
  }
  // Such ports still have a use without taking a key in the clear: STARTTLS, redirects, challenges, a handler.
  const useful =
    host.protocol === 'http'
      ? hasCertificate || host.redirect || host.wellKnownPath || Object.hasOwn(server.handlers ?? {}, host.tag)
      : host.protocol === 'smtp' && hasCertificate;
  if (!useful) {
    yield ['error', where, 'Use a TLS port or a loopback address, or set allowPlaintext on a network that you trust.'];
  }
}

function* unusedOptions(host: Host, label: Label): Generator<Finding> {
  const usesTls = host.tlsPort !== undefined || host.protocol === 'smtp';
  const reasons = {
    wellKnownPath: host.protocol !== 'http' && host.order?.challenge !== 'http-01' && 'the host is not HTTP',
    redirect: (host.protocol !== 'http' || host.port === undefined) && 'the host has no plain HTTP port',
    account: host.protocol !== 'smtp' && 'the host is not SMTP',
    bounceTo: host.protocol !== 'smtp' && 'the host is not SMTP',
    cert: !usesTls && 'the host has no TLS port',
  };
  const given = new Map(Object.entries(host));
  for (const [option, reason] of Object.entries(reasons)) {
    if (reason && given.get(option) !== undefined)
      yield ['warning', `${label(option)} does not apply, since ${reason}`];
  }
}

function* ordering({ order, names, wellKnownPath }: Host, label: Label, server: Environment): Generator<Finding> {
  if (!order) return;
  if (names.length === 0) yield ['error', `Ordering a certificate needs ${label('names')}`];
  if (!server.autoOrder) {
    yield ['warning', 'No certificate will be ordered', 'Set autoOrder (SslCertAutoOrder in an INI file).'];
  } else if (order.supplier !== 'acme') {
    if (Object.hasOwn(server.suppliers ?? {}, order.supplier)) return;
    yield ['error', `The supplier "${order.supplier}" has no hook`, `Pass suppliers.${order.supplier} to server().`];
  } else if (names.some((name) => isIP(name))) {
    yield ['error', 'ACME orders are for names, not IP addresses', `Take the address out of ${label('names')}.`];
  } else if (order.challenge === 'email') {
    yield ['error', 'ACME has no email challenge', `Set ${label('order.challenge')} to the HTTP or DNS challenge.`];
  } else if (order.challenge === 'dns-01') {
    if (!server.dns) yield ['error', 'The dns-01 challenge has no hook', 'Pass dns: { add, remove } to server().'];
  } else if (!wellKnownPath && !server.hosts.some((host) => host.protocol === 'http' && host.port !== undefined)) {
    const hint = `Add an HTTP host on port 80, or set ${label('wellKnownPath')} to a folder that a web server serves.`;
    yield ['error', 'Nothing would answer the http-01 challenge', hint];
  }
}
