import { once } from 'node:events';
import { chmodSync, mkdirSync } from 'node:fs';
import { createServer } from 'node:net';
import { createInterface } from 'node:readline';
import { loopbackCertificate } from './certificates.js';
import { NOBODY } from './courier.js';
import {
  addSaslUser,
  HOST,
  isListening,
  portOf,
  removeFolder,
  run,
  serverFolder,
  startDaemon,
  writeFiles,
} from './daemon.js';
import { freePorts } from './ports.js';

/** Recipients past this many in one transaction get a 452. */
export const RECIPIENT_LIMIT = 5;

/**
 * Starts Debian's Postfix on loopback. It delivers `cyrus.test` by LMTP and `courier.test` into these users' Maildirs,
 * and can reach nothing else.
 */
export async function startPostfix({ lmtpPort, homes, users }) {
  const dir = serverFolder('postfix');
  const [port, limitedPort] = await freePorts(2);
  const { ca, cert, key } = await loopbackCertificate();
  // Postfix asks this service about each recipient, as it would ask postgrey.
  const greylisted = new Set<string>();
  const policy = createServer((socket) => {
    let recipient = '';
    socket.on('error', () => {});
    createInterface({ input: socket })
      .on('line', (line) => {
        if (line.startsWith('recipient=')) recipient = line.slice('recipient='.length);
        if (line === '') socket.write(`action=${greylisted.has(recipient) ? '450 4.2.0 Greylisted' : 'DUNNO'}\n\n`);
      })
      .on('error', () => {});
  });
  await once(policy.listen(0, HOST), 'listening');
  writeFiles(dir, {
    'chain.pem': `${key}\n${cert}`,
    maildirs: users.map((user) => `${user}@courier.test ${user}/Maildir/`).join('\n'),
    'etc/sasl/smtpd.conf': `pwcheck_method: auxprop\nsasldb_path: ${dir}/sasldb\nmech_list: PLAIN LOGIN`,
    'etc/main.cf': `compatibility_level = 3.6
      queue_directory = ${dir}/queue
      data_directory = ${dir}/data
      maillog_file = ${dir}/log
      maillog_file_prefixes = ${dir}
      myhostname = mx.test
      mydestination =
      alias_maps =
      inet_interfaces = ${HOST}
      inet_protocols = ipv4
      in_flow_delay = 0
      smtpd_error_sleep_time = 0
      smtpd_peername_lookup = no
      smtp_dns_support_level = disabled
      default_transport = error
      virtual_mailbox_domains = courier.test cyrus.test
      virtual_mailbox_base = ${homes}
      virtual_mailbox_maps = texthash:${dir}/maildirs inline:{@cyrus.test=lmtp}
      virtual_uid_maps = static:${NOBODY}
      virtual_gid_maps = static:${NOBODY}
      transport_maps = inline:{cyrus.test=lmtp:inet:[${HOST}]:${lmtpPort}}
      smtpd_tls_security_level = encrypt
      smtpd_tls_chain_files = ${dir}/chain.pem
      smtpd_sasl_auth_enable = yes
      smtpd_sasl_local_domain = mx.test
      cyrus_sasl_config_path = ${dir}/etc/sasl
      smtpd_relay_restrictions = reject_unauth_destination, permit_sasl_authenticated, reject
      smtpd_recipient_restrictions = check_policy_service inet:${HOST}:${portOf(policy)}`,
    'etc/master.cf': `${HOST}:${port} inet n - n - - smtpd
      ${HOST}:${limitedPort} inet n - n - - smtpd -o smtpd_recipient_limit=${RECIPIENT_LIMIT}
      cleanup unix n - n - 0 cleanup
      qmgr unix n - n 300 1 qmgr
      tlsmgr unix - - n 1000? 1 tlsmgr
      rewrite unix - - n - - trivial-rewrite
      bounce unix - - n - 0 bounce
      defer unix - - n - 0 bounce
      proxymap unix - - n - - proxymap
      anvil unix - - n - 1 anvil
      scache unix - - n - 1 scache
      error unix - - n - - error
      virtual unix - n n - - virtual
      lmtp unix - - n - - lmtp
      postlog unix-dgram n - n - 1 postlogd`,
  });
  for (const folder of ['queue', 'data']) mkdirSync(`${dir}/${folder}`);
  run('chown', ['postfix', `${dir}/data`]);
  // Postfix waits for a configuration that has only just been written.
  run('touch', ['-d', '1 minute ago', `${dir}/etc/main.cf`, `${dir}/etc/master.cf`]);
  // This makes the queue's folders.
  run('postfix', ['-c', `${dir}/etc`, 'check']);
  const stop = await startDaemon('/usr/lib/postfix/sbin/master', ['-c', `${dir}/etc`, '-d'], () =>
    isListening(limitedPort),
  );

  return {
    smtp: { host: HOST, port, security: 'starttls', ca },
    limited: { host: HOST, port: limitedPort, security: 'starttls', ca },
    /** The recipients who get a 450 for now. */
    greylisted,
    addUser(user) {
      addSaslUser(`${dir}/sasldb`, 'mx.test', user);
      chmodSync(`${dir}/sasldb`, 0o644);
    },
    async close() {
      await stop();
      policy.close();
      removeFolder(dir);
    },
  };
}
