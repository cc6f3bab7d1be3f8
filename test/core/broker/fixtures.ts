import { once } from 'node:events';
import { MidwareClient, RequestBroker, ServerObject, serveMidware } from 'posthorn/broker';
import { onTestFinished, vi } from 'vitest';
import { dial } from '../../plugins/server/mock-provider.js';

export { bufferOf } from '../mwbuffer/fixtures.js';

export const eventually = (check) => vi.waitFor(check, { timeout: 30_000, interval: 10 });

/** A buffer's bytes as text, written without MWBuffer. The fields must need no escapes. */
export const wire = (...records) =>
  `\x7f\x12\x14${records.map((fields) => fields.map((field) => `${field}\x12`).join('')).join('\x14')}\x14\x14`;

export class Echo extends ServerObject {
  override execute() {
    this.response.assign(this.request);
    this.status = 200;
  }
}

/** Runs until a test calls its `finish`, and sends each datagram back. */
export class Waiter extends ServerObject {
  finish = () => {};
  stopping = false;

  constructor(readonly running: Waiter[]) {
    super();
  }

  override async execute() {
    await new Promise<void>((resolve) => {
      this.finish = resolve;
      this.running.push(this);
    });
    this.status = 200;
  }

  override onDatagram({ type, data }) {
    return this.sendDatagram(type, data);
  }

  override onStop() {
    this.stopping = true;
  }
}

/** A server with ECHO and WAIT, closed when the test ends. */
export async function listen(options = {}) {
  const running: Waiter[] = [];
  const broker = new RequestBroker().register('ECHO', Echo).register('WAIT', Waiter, running);
  const server = await serveMidware(broker, { port: 0, ...options });
  onTestFinished(() => server.close({ signal: AbortSignal.abort() }));
  const waiter = async (index = 0) => {
    await eventually(() => running[index] ?? Promise.reject(new Error('Not running yet')));
    return running[index] as Waiter;
  };
  const client = (more = {}) => clientOf({ port: server.port, ...more });
  return { broker, server, running, waiter, client, raw: () => greeted(server.port) };
}

export function clientOf(options) {
  const client = new MidwareClient(options);
  onTestFinished(() => client.close());
  return client;
}

/** A bare connection that has had its banner. */
export async function greeted(port) {
  const connection = dial(port);
  const line = async () => (await connection.until(/\r\n/)).slice(0, -2);
  const send = (text) => void connection.socket.write(text, 'latin1');
  const ask = (text) => {
    send(`${text}\r\n`);
    return line();
  };
  return { ...connection, banner: await line(), line, send, ask };
}

export const aborted = (signal) => (signal.aborted ? Promise.resolve() : once(signal, 'abort'));
