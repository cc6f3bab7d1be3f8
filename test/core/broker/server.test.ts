import { Duplex } from 'node:stream';
import { setImmediate as turn } from 'node:timers/promises';
import { MidwareServer, RequestBroker, ServerObject, serveMidware } from 'posthorn/broker';
import { describe, expect, onTestFinished, test } from 'vitest';
import { dial } from '../../plugins/server/mock-provider.js';
import { aborted, Echo, eventually, greeted, listen, wire } from './fixtures.js';

const overflowed = `406 ${wire(['Input buffer at server overflowed'])}`;

/** A connection whose input comes in exactly the pieces that are pushed, which TCP would join. */
async function piped(broker, options = {}) {
  const written: Buffer[] = [];
  const write = (chunk, _, done) => {
    written.push(chunk);
    done();
  };
  const socket = new Duplex({ read() {}, write });
  onTestFinished(() => void socket.destroy());
  new MidwareServer(broker, options).accept(socket);
  await turn();
  return { socket, written };
}

describe('a hand-written client', () => {
  test('is greeted on loopback, and asks again and again on one connection', async () => {
    const { server, raw } = await listen();
    const { banner, ask } = await raw();
    expect([server.host, banner]).toEqual(['127.0.0.1', 'Welcome to MidWare server']);
    expect(await ask(`echo ${wire(['a', 'b'], ['c'])}`)).toBe(`200 ${wire(['a', 'b'], ['c'])}`);
    expect(await ask(`nope ${wire()}`)).toBe(`401 ${wire(['nope', 'Unknown request'])}`);
  });

  test('may send bare LF, blank lines, more spaces and no buffer', async () => {
    const { send, line } = await (await listen()).raw();
    send(`\r\n\n  \r\nECHO   ${wire(['a'])}\nECHO\r\nECHO \n`);
    expect([await line(), await line(), await line()]).toEqual([
      `200 ${wire(['a'])}`,
      `200 ${wire()}`,
      `200 ${wire()}`,
    ]);
  });

  test('is told where its buffer is damaged, and can go on', async () => {
    const { ask } = await (await listen()).raw();
    expect(await ask('ECHO \x7f\x12\x14abc')).toMatch(/^400 .*Damaged MWBuffer at offset 6/);
    expect(await ask('ECHO')).toMatch(/^200 /);
  });

  test('gets 405 at once for a second request, and the first carries on', async () => {
    const { raw, waiter } = await listen();
    const { ask, line } = await raw();
    expect(await ask('WAIT\r\nECHO')).toBe(`405 ${wire(['Server object is busy'])}`);
    (await waiter()).finish();
    expect(await line()).toBe(`200 ${wire()}`);
  });

  test('gets 501 when there is no broker', async () => {
    const server = await serveMidware(undefined, { port: 0, banner: 'Hello' });
    onTestFinished(() => server.close());
    const { banner, ask } = await greeted(server.port);
    expect([banner, await ask('ECHO')]).toEqual(['Hello', `501 ${wire(['No request broker available'])}`]);
  });

  test('has its datagrams reach the running object, with any escape; others are dropped', async () => {
    const { ask } = await (await listen()).raw();
    expect(await ask('^EARLY \x7fa\r\nECHO')).toMatch(/^200 /);
    const malformed = '^BAD-TYPE \x7fa\r\n^CUT \x7fa\x7f\r\n';
    expect(await ask(`WAIT\r\n${malformed}^Note_1 \\a\\C\\L\\N\\\\\x7f\x12`)).toBe(
      '^Note_1 \x7fa\x7fC\x7fL\x7fN\\\x7f\x7f\x12',
    );
  });
});

test('a connection cut at any byte, by FIN or by reset, leaves nothing and harms no other', async () => {
  const { server, raw, running } = await listen({ maxConnections: 200 });
  const bystander = await raw();
  const script = `ECHO ${wire(['a'])}\r\nWAIT\r\n^D \x7fx\r\n`;
  for (const cut of ['end', 'resetAndDestroy']) {
    const early = dial(server.port);
    early.socket.once('connect', () => early.socket[cut]());
    const stages = Array.from({ length: script.length + 1 }, async (_, length) => {
      const { socket, closed } = await raw();
      socket.write(script.slice(0, length), 'latin1', () => socket[cut]());
      await closed;
    });
    await Promise.all([early.closed, ...stages]);
  }
  expect(await bystander.ask('ECHO')).toMatch(/^200 /);
  expect(running.length).toBeGreaterThan(0);
  await Promise.all(running.map(({ signal }) => aborted(signal)));
});

describe('limits', () => {
  test('a line may be as long as the limit, and one byte more gets 406 and the end', async () => {
    const request = `ECHO ${wire(['x'.repeat(1000)])}`;
    const { raw } = await listen({ maxRequestBytes: request.length });
    const { ask, closed } = await raw();
    expect(await ask(request)).toMatch(/^200 /);
    expect(await ask(` ${request}`)).toBe(overflowed);
    await closed;
  });

  test('a line without end gets its 406 before it ends', async () => {
    const { send, line } = await (await listen({ maxRequestBytes: 100_000 })).raw();
    send('x'.repeat(1_000_000));
    expect(await line()).toBe(overflowed);
  });

  test('a line without end takes little more memory than the limit', async () => {
    const maxRequestBytes = 32 * 1024 * 1024;
    const { socket, written } = await piped(undefined, { maxRequestBytes });
    let least = Number.POSITIVE_INFINITY;
    for (let sent = 0; sent <= maxRequestBytes; sent += 60_000) {
      socket.push(Buffer.alloc(60_000, 'x'));
      const held = process.memoryUsage().arrayBuffers;
      least = Math.min(least, held);
      expect(held - least).toBeLessThan(1.1 * maxRequestBytes);
    }
    expect(String(written.at(-1))).toBe(`${overflowed}\r\n`);
  });

  test('a long line arrives whole from pieces of mixed sizes', async () => {
    const buffer = wire([Array.from({ length: 500_000 }, (_, n) => n).join()]);
    const { socket, written } = await piped(new RequestBroker().register('ECHO', Echo));
    const line = Buffer.from(`ECHO ${buffer}\r\n`);
    const sizes = [65_536, 1, 8191, 8192, 3, 200_000, 16_384];
    for (let at = 0, piece = 0; at < line.length; piece++) {
      const size = sizes[piece % sizes.length];
      socket.push(line.subarray(at, at + size));
      at += size;
    }
    expect(String(written.at(-1)) === `200 ${buffer}\r\n`).toBe(true);
  });

  test('when unfinished requests together are too much, the largest goes', async () => {
    const { raw } = await listen({ maxRequestBytes: 1000, maxBufferedBytes: 1000 });
    const [large, small] = [await raw(), await raw()];
    large.send('x'.repeat(900));
    small.send(`ECHO${' '.repeat(200)}`);
    expect(await large.line()).toBe(overflowed);
    expect(await small.ask('')).toMatch(/^200 /);
  });

  test.each(['maxConnections', 'maxConnectionsPerAddress'])(
    'past %s there is no banner, until one leaves',
    async (name) => {
      const { raw } = await listen({ [name]: 1 });
      const first = await raw();
      await expect(raw()).rejects.toThrow(/Closed before/);
      first.socket.end();
      await eventually(raw);
    },
  );

  test('a client ahead of its rate is held back, in order and with nothing lost', async () => {
    const { send, line } = await (await listen({ maxRequestsPerSecond: 200 })).raw();
    const numbers = Array.from({ length: 260 }, (_, n) => wire([n]));
    send(numbers.map((buffer) => `ECHO ${buffer}\r\n`).join(''));
    for (const buffer of numbers) expect(await line()).toBe(`200 ${buffer}`);
  });

  test('an idle client is closed without a word, but not one that waits for its response', async () => {
    const { server, waiter } = await listen({ idleTimeoutMs: 500 });
    const waiting = dial(server.port);
    waiting.socket.write('WAIT\r\n');
    const object = await waiter();
    const idle = await greeted(server.port);
    await expect(idle.until(/./)).rejects.toThrow('after ""');
    object.finish();
    expect(await waiting.until(/200 /)).toMatch(/200 $/);
  });

  test('a client that does not read holds its sender back, is cut, and harms no other', async () => {
    const { broker, server, raw } = await listen({ idleTimeoutMs: 1000 });
    const ended = new Promise<number>((resolve) => {
      class Flood extends ServerObject {
        override async execute() {
          let sent = 0;
          for (; sent < 2000 && !this.signal.aborted; sent++) await this.sendDatagram('D', Buffer.alloc(65_536, 'x'));
          resolve(sent);
        }
      }
      broker.register('FLOOD', Flood);
    });
    dial(server.port).socket.pause().write('FLOOD\r\n');
    expect(await ended).toBeLessThan(1000);
    expect(await (await raw()).ask('ECHO')).toMatch(/^200 /);
  });

  test.each([{ banner: '' }, { banner: 'a\nb' }, { maxRequestBytes: 0 }, { idleTimeoutMs: Number.NaN }, { port: -1 }])(
    '%j is refused',
    (options) => expect(serveMidware(new RequestBroker(), options)).rejects.toMatchObject({ code: 'invalid-config' }),
  );
});

describe('closing', () => {
  test('ends idle connections now, and others after their response', async () => {
    const { server, raw, waiter } = await listen({ stopTimeoutMs: Number.POSITIVE_INFINITY });
    const [idle, busy] = [await raw(), await raw()];
    const reply = busy.ask('WAIT');
    const object = await waiter();
    const closing = server.close();
    await idle.closed;
    expect([object.stopping, object.signal.aborted]).toEqual([true, false]);
    object.finish();
    expect(await reply).toMatch(/^200 /);
    await Promise.all([closing, busy.closed]);
  });

  test('aborts what still runs after stopTimeoutMs', async () => {
    const { server, raw, waiter } = await listen({ stopTimeoutMs: 10 });
    (await raw()).send('WAIT\r\n');
    const { signal } = await waiter();
    await server.close();
    expect(signal.reason).toMatchObject({ code: 'aborted', message: 'The server has stopped' });
  });
});
