import type { Hosts, ProtocolServer } from '../hosts/index.js';
import { Relay, type RelayDependencies } from './relay.js';
import { SmtpSession } from './smtp-session.js';

export { BounceReporter } from './bounces/index.js';
export { smtpProblems } from './problems.js';

/** SMTP submission (RFC 6409) into the outbox. */
export async function smtpServer(hosts: Hosts, parts: RelayDependencies): Promise<ProtocolServer> {
  const { LenientServer } = await import('./lenient-server.js');
  const deps = {
    Server: LenientServer,
    hosts,
    access: parts.access,
    relay: new Relay(parts),
    logger: parts.host.logger,
  };
  const sessions = new Set<SmtpSession>();
  return {
    accept(connection) {
      const session: SmtpSession = new SmtpSession(connection, deps, () => sessions.delete(session));
      sessions.add(session);
    },
    close() {
      for (const session of sessions) session.stop();
    },
  };
}
