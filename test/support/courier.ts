import { existsSync, mkdirSync, renameSync, writeFileSync } from 'node:fs';
import {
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

/** The user and group that own the Maildirs. */
export const NOBODY = 65534;
const SOCKET = '/run/courier/authdaemon/socket';

/**
 * Starts Debian's Courier on loopback, with IMAP and POP3 for these users. Its folders are under `INBOX.`, and its IDLE
 * looks for mail once a minute. The paths of its login service are compiled in, so a lock makes a second run wait.
 */
export async function startCourier(users: readonly string[]) {
  const tcpd = unpacked('usr/sbin/couriertcpd');
  const dir = serverFolder('courier');
  const homes = `${dir}/homes`;
  for (const user of users) {
    for (const folder of ['cur', 'new', 'tmp']) mkdirSync(`${homes}/${user}/Maildir/${folder}`, { recursive: true });
  }
  run('chown', ['-R', `${NOBODY}:${NOBODY}`, homes]);
  const hash = run('openssl', ['passwd', '-6', '-stdin'], PASSWORD).trim();
  writeFiles(dir, {
    authdaemonrc: 'authmodulelist="authuserdb"\ndaemons=2',
    userdb: users
      .map((user) => `${user}\thome=${homes}/${user}|uid=${NOBODY}|gid=${NOBODY}|systempw=${hash}`)
      .join('\n'),
    'login.sh': `set -e
      install -D -m 600 -t /etc/courier ${dir}/authdaemonrc ${dir}/userdb
      makeuserdb
      rm -f ${SOCKET}
      touch ${dir}/locked
      exec /usr/lib/courier/courier-authlib/authdaemond`,
  });
  mkdirSync('/run/courier/authdaemon', { recursive: true });
  const isUp = () => existsSync(`${dir}/locked`) && existsSync(SOCKET);
  const stops = [await startDaemon('flock', ['/run/courier/test.lock', 'sh', `${dir}/login.sh`], isUp)];

  const [imapPort, pop3Port] = await freePorts(2);
  const settings = {
    IMAP_CAPABILITY: 'IMAP4rev1 UIDPLUS CHILDREN NAMESPACE IDLE',
    IMAP_KEYWORDS: '1',
    IMAP_IDLE_TIMEOUT: '60',
  };
  for (const [port, login, server] of [
    [imapPort, 'usr/lib/courier/courier/imaplogin', 'usr/bin/imapd'],
    [pop3Port, 'usr/lib/courier/courier/courierpop3login', 'usr/lib/courier/courier/courierpop3d'],
  ]) {
    const options = [`-address=${HOST}`, '-maxperip=40', '-nodnslookup', '-noidentlookup'];
    const args = [...options, String(port), unpacked(login), unpacked(server), 'Maildir'];
    stops.push(await startDaemon(tcpd, args, () => isListening(port), settings));
  }

  return {
    imap: { host: HOST, port: imapPort, security: 'none' },
    pop3: { host: HOST, port: pop3Port, security: 'none' },
    homes,
    /** Delivers under this file name, by which Courier orders new mail. */
    receive(user, name, raw) {
      const maildir = `${homes}/${user}/Maildir`;
      writeFileSync(`${maildir}/tmp/${name}`, raw.replaceAll('\r\n', '\n'));
      run('chown', [`${NOBODY}:${NOBODY}`, `${maildir}/tmp/${name}`]);
      renameSync(`${maildir}/tmp/${name}`, `${maildir}/new/${name}`);
    },
    async close() {
      await Promise.all(stops.map((stop) => stop()));
      removeFolder(dir);
    },
  };
}
