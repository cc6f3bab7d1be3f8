import { once } from 'node:events';
import { request as httpRequest } from 'node:http';
import { request as httpsRequest } from 'node:https';
import { createServer } from 'node:net';
import { connect } from 'node:tls';
import { createPosthorn, memoryStore } from 'posthorn';
import { outbox } from 'posthorn/outbox';
import { server } from 'posthorn/server';
import { onTestFinished } from 'vitest';

/** An instance with the server plugin, closed when the test ends. `logs` collects what it logs. */
export function createHorn(options = {}, { plugins = [], ...rest } = {}) {
  const logs = [];
  const log = (level) => (fields, message) => logs.push({ level, message, ...fields });
  const logger = { debug: log('debug'), info: log('info'), warn: log('warn'), error: log('error') };
  const horn = createPosthorn({
    plugins: [...plugins, outbox(), server(options)],
    store: memoryStore(),
    logger,
    ...rest,
  });
  onTestFinished(() => horn.close());
  return { horn, logs };
}

export const check = (options) => createHorn(options).horn.server.check();

export async function start(options, hornOptions = {}) {
  const { horn, logs } = createHorn(options, hornOptions);
  const running = await horn.server.start();
  const portOf = (tls, index = 0) => running.report.hosts[index].endpoints.find((end) => end.tls === tls).port;
  return { horn, logs, running, port: (index) => portOf(false, index), tlsPort: (index) => portOf(true, index) };
}

export const messages = (report, level) =>
  report.problems.filter((problem) => !level || problem.level === level).map((problem) => problem.message);

/** A clock that a test moves ahead of the real one. */
export function movableClock() {
  const clock = {
    aheadMs: 0,
    now: () => Date.now() + clock.aheadMs,
    sleep: (ms) => new Promise((resolve) => setTimeout(resolve, Math.min(ms, 20))),
  };
  return clock;
}

/** Shakes hands and gives the open socket. */
export async function handshake(port, options = {}) {
  const socket = connect({ host: '127.0.0.1', port, ...options });
  onTestFinished(() => void socket.destroy());
  await once(socket, 'secureConnect');
  return socket.on('error', () => {});
}

/** One request, with the path sent exactly as given. It is https when there is a `ca`. */
export function get(port, path, { body = undefined, ...options } = {}) {
  return new Promise((resolve, reject) => {
    const send = options.ca ? httpsRequest : httpRequest;
    send({ host: '127.0.0.1', port, path, agent: false, ...options }, async (response) => {
      const text = Buffer.concat(await response.toArray()).toString();
      resolve({ status: response.statusCode, headers: response.headers, text, reused: response.req.reusedSocket });
    })
      .on('error', reject)
      .end(body);
  });
}

/** A port that was free a moment ago, for settings in which 0 does not mean "any". */
export async function freePort() {
  const probe = createServer().listen(0, '127.0.0.1');
  await once(probe, 'listening');
  const { port } = probe.address();
  await new Promise((resolve) => probe.close(resolve));
  return port;
}
