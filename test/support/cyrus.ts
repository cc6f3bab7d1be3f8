import { mkdirSync } from 'node:fs';
import { loopbackCertificate } from './certificates.js';
import {
  addSaslUser,
  HOST,
  isListening,
  PASSWORD,
  removeFolder,
  run,
  serverFolder,
  startDaemon,
  unpacked,
  writeFiles,
} from './daemon.js';
import { freePorts } from './ports.js';

const INSTALLED = '/usr/lib/cyrus/bin';

/** Starts Debian's Cyrus on loopback, with IMAP, POP3 and LMTP. A new user has only INBOX. */
export async function startCyrus() {
  const bin = unpacked('usr/lib/cyrus/bin');
  const dir = serverFolder('cyrus');
  const [imapPort, pop3Port, lmtpPort] = await freePorts(3);
  const { ca, cert, key } = await loopbackCertificate();
  const config = `-C ${dir}/imapd.conf`;
  const at = (port) => `listen="${HOST}:${port}" proto="tcp4"`;
  writeFiles(dir, {
    'cert.pem': cert,
    'key.pem': key,
    'imapd.conf': `configdirectory: ${dir}/conf
      defaultpartition: default
      partition-default: ${dir}/spool
      servername: localhost
      admins: admin
      allowplaintext: yes
      sasl_pwcheck_method: auxprop
      sasl_sasldb_path: ${dir}/sasldb
      sasl_mech_list: PLAIN LOGIN
      tls_server_cert: ${dir}/cert.pem
      tls_server_key: ${dir}/key.pem`,
    'cyrus.conf': `START {
        recover cmd="${INSTALLED}/ctl_cyrusdb ${config} -r"
      }
      SERVICES {
        imap cmd="${bin}/imapd ${config}" ${at(imapPort)}
        pop3 cmd="${bin}/pop3d ${config}" ${at(pop3Port)}
        lmtp cmd="${INSTALLED}/lmtpd -a ${config}" ${at(lmtpPort)}
      }
      DAEMON {
        idled cmd="${bin}/idled ${config}"
      }`,
  });
  for (const folder of ['conf/socket', 'conf/db', 'spool']) mkdirSync(`${dir}/${folder}`, { recursive: true });
  addSaslUser(`${dir}/sasldb`, 'localhost', 'admin');
  run('chown', ['-R', 'cyrus:mail', dir]);
  const args = ['-C', `${dir}/imapd.conf`, '-M', `${dir}/cyrus.conf`, '-p', `${dir}/pid`, '-D'];
  const stop = await startDaemon(`${INSTALLED}/master`, args, () => isListening(lmtpPort));

  /** Sends one IMAP command as this user. */
  const command = (user, line) =>
    run('curl', ['-sS', '--noproxy', '*', '-u', `${user}:${PASSWORD}`, `imap://${HOST}:${imapPort}`, '-X', line]);

  return {
    imap: { host: HOST, port: imapPort, security: 'starttls', ca },
    pop3: { host: HOST, port: pop3Port, security: 'starttls', ca },
    lmtpPort,
    command,
    addUser(user) {
      addSaslUser(`${dir}/sasldb`, 'localhost', user);
      command('admin', `CREATE user/${user}`);
    },
    async close() {
      await stop();
      removeFolder(dir);
    },
  };
}
