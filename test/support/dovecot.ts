import { execFileSync, spawn } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { chownSync, existsSync, mkdirSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { userInfo } from 'node:os';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { SMTPServer } from 'smtp-server';
import { loopbackCertificate } from './certificates.js';
import { HOST, isListening, PASSWORD, portOf, removeFolder, serverFolder } from './daemon.js';
import { freePorts } from './ports.js';

const SERVICES = { smtp: 'submission', imap: 'imap', pop3: 'pop3' };

/**
 * Starts Debian's Dovecot (dovecot-imapd, -pop3d and -submissiond) on loopback. Any user logs in with `password`, or
 * with a token that `oidc` vouches for and that has the scope `mail`. Submitted mail lands in `delivered` and in its
 * recipients' inboxes; `relay.onData` may be replaced to make the server behind Dovecot misbehave.
 */
export async function startDovecot({ oidc, mechanisms = 'xoauth2 oauthbearer plain login', settings = '' }) {
  const dir = serverFolder('dovecot');
  const user = userInfo().uid === 0 ? 'nobody' : userInfo().username;
  const [uid, gid, group] = ['-u', '-g', '-gn'].map((flag) =>
    execFileSync('id', [flag, user], { encoding: 'utf8' }).trim(),
  );
  const own = (path) => chownSync(path, Number(uid), Number(gid));
  const makeFolder = (path) => {
    if (!existsSync(path)) mkdirSync(path);
    own(path);
    return path;
  };
  makeFolder(join(dir, 'mail'));

  let arrivals = 0;
  function receive(raw, address, mode = 0o644) {
    const maildir = makeFolder(join(makeFolder(join(dir, 'mail', address)), 'Maildir'));
    const [tmp, fresh] = ['tmp', 'new', 'cur'].map((name) => makeFolder(join(maildir, name)));
    const name = `${Math.floor(Date.now() / 1000)}.M${String(++arrivals).padStart(6, '0')}.${randomUUID()}`;
    writeFileSync(join(tmp, name), raw, { mode });
    own(join(tmp, name));
    renameSync(join(tmp, name), join(fresh, name));
  }

  const delivered: { to: string[]; raw: Buffer }[] = [];
  const relay = new SMTPServer({
    ...{ authOptional: true, disabledCommands: ['STARTTLS'], disableReverseLookup: true, closeTimeout: 1 },
    onRcptTo: ({ address }, _, done) =>
      done(address.endsWith('.invalid') ? Object.assign(new Error('No such user'), { responseCode: 550 }) : undefined),
    async onData(stream, { envelope }, done) {
      const mail = { to: envelope.rcptTo.map(({ address }) => address), raw: await buffer(stream) };
      delivered.push(mail);
      for (const address of mail.to) receive(mail.raw, address);
      done();
    },
  });
  relay.on('error', () => {});
  await once(relay.listen(0, HOST), 'listening');

  const { ca, cert, key } = await loopbackCertificate();
  const ports = await freePorts(6);
  const serversAt = (offset, security) =>
    Object.fromEntries(
      Object.keys(SERVICES).map((name, index) => [name, { host: HOST, port: ports[index + offset], security, ca }]),
    );
  const [starttls, tls] = [serversAt(0, 'starttls'), serversAt(3, 'tls')];
  const listeners = Object.entries(SERVICES).map(
    ([name, service]) => `service ${service}-login {
      chroot =
      inet_listener ${service} {
        port = ${starttls[name].port}
      }
      inet_listener ${service}s {
        port = ${tls[name].port}
        ssl = yes
      }
    }`,
  );
  const files = {
    'cert.pem': cert,
    'key.pem': key,
    'oauth2.conf': `introspection_mode = post
      introspection_url = ${oidc.introspection.replace('//', '//svc:svc-secret@')}
      username_attribute = sub
      active_attribute = active
      active_value = true
      scope = mail`,
    'dovecot.conf': `base_dir = ${dir}/run
      state_dir = ${dir}/state
      log_path = ${dir}/log
      listen = ${HOST}
      hostname = localhost
      protocols = imap pop3 submission
      default_login_user = ${user}
      default_internal_user = ${user}
      default_internal_group = ${group}
      first_valid_uid = 1
      ssl = required
      ssl_cert = <${dir}/cert.pem
      ssl_key = <${dir}/key.pem
      mail_location = maildir:~/Maildir
      mail_fsync = never
      auth_mechanisms = ${mechanisms}
      auth_failure_delay = 0
      submission_relay_host = ${HOST}
      submission_relay_port = ${portOf(relay.server)}
      passdb {
        driver = oauth2
        mechanisms = xoauth2 oauthbearer
        args = ${dir}/oauth2.conf
      }
      passdb {
        driver = passwd-file
        mechanisms = plain login
        args = username_format=everyone ${dir}/passwords
      }
      userdb {
        driver = static
        args = uid=${uid} gid=${gid} home=${dir}/mail/%u allow_all_users=yes
      }
      service anvil {
        chroot =
        unix_listener anvil-auth-penalty {
          mode = 0
        }
      }
      ${listeners.join('\n')}
      ${settings}`,
    passwords: `everyone:{PLAIN}${PASSWORD}`,
  };
  for (const [name, text] of Object.entries(files)) writeFileSync(join(dir, name), `${text}\n`);

  const child = spawn('dovecot', ['-F', '-c', join(dir, 'dovecot.conf')], {
    env: { ...process.env, PATH: `${process.env.PATH}:/usr/sbin` },
    stdio: ['ignore', 'ignore', 'inherit'],
  });
  await once(child, 'spawn');
  const exited = once(child, 'exit');
  while (!(await isListening(tls.pop3.port))) {
    if (child.exitCode !== null) throw new Error(`Dovecot ended with status ${child.exitCode}`);
    await sleep(20);
  }

  return {
    ...{ tls, starttls, password: PASSWORD, receive, delivered, relay },
    log: () => readFileSync(join(dir, 'log'), 'utf8'),
    async close() {
      child.kill();
      await Promise.all([exited, new Promise((resolve) => relay.close(() => resolve(undefined)))]);
      removeFolder(dir);
    },
  };
}
