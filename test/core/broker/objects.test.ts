import { RequestBroker, ServerObject } from 'posthorn/broker';
import { expect, test } from 'vitest';
import { bufferOf, Echo, Waiter } from './fixtures.js';

async function run(broker, code, request = bufferOf()) {
  const { status, response } = await broker.execute(code, request);
  return [status, ...response];
}

test('a function code comes from the class name, ignores case, and can be registered again', async () => {
  class TServerObjectOne extends Echo {}
  class TSObjTwo extends Echo {}
  class TThree extends Echo {}
  const broker = new RequestBroker();
  for (const type of [TServerObjectOne, TSObjTwo, TThree, Echo]) broker.addServerObject(type);
  expect(broker.functionCodes).toEqual(['ONE', 'TWO', 'THREE', 'ECHO']);
  expect(await run(broker, 'oNe', bufferOf(['a'], ['b']))).toEqual([200, ['a'], ['b']]);
  broker.register('one', ServerObject);
  expect(await run(broker, 'ONE')).toEqual([404, ['Base TServerObject called']]);
  expect(await run(broker, 'four')).toEqual([401, ['four', 'Unknown request']]);
});

test.each(['', 'A B', '^A', 'A\r\n', 'É'])('%j is no function code', (code) => {
  expect(() => new RequestBroker().register(code, Echo)).toThrow(/not a function code/);
});

test('each request gets a new object with its dependencies, and the status is 400 unless set', async () => {
  class Counter extends ServerObject {
    uses = 0;
    constructor(readonly total: { count: number }) {
      super();
    }
    override execute() {
      this.response.writeRecord([++this.uses, ++this.total.count, this.request.bof, this.functionCode]);
    }
  }
  const broker = new RequestBroker().register('COUNT', Counter, { count: 0 });
  await run(broker, 'COUNT');
  expect(await run(broker, 'count', bufferOf(['a']))).toEqual([400, ['1', '2', '1', 'count']]);
});

test('initialize runs once before any execute, and again only if it failed', async () => {
  const steps: string[] = [];
  class Slow extends ServerObject {
    override async initialize() {
      await Promise.resolve();
      if (steps.push('initialize') === 1) throw new Error('Not yet');
    }
    override execute() {
      steps.push('execute');
    }
  }
  const broker = new RequestBroker().register('SLOW', Slow);
  expect((await run(broker, 'SLOW'))[0]).toBe(404);
  await Promise.all([run(broker, 'SLOW'), run(broker, 'SLOW')]);
  expect(steps).toEqual(['initialize', 'initialize', 'execute', 'execute']);
});

test.each([
  () => {
    throw new RangeError('Two\r\nlines');
  },
  () => Promise.reject(new RangeError('Two\r\nlines')),
])('a crash is a 404 with the original’s text, and nothing of what was written', async (crash) => {
  class Crasher extends ServerObject {
    override execute() {
      this.response.writeRecord(['half']);
      return crash();
    }
  }
  const code = 'C'.repeat(70);
  const text = `ServerObject crashed. Function "${'C'.repeat(64)}". RangeError: Two  lines`;
  expect(await run(new RequestBroker().register(code, Crasher), code)).toEqual([404, [text]]);
});

test('a status that is no integer is a crash', async () => {
  class Odd extends ServerObject {
    override execute() {
      this.status = 1.5;
    }
  }
  expect(await run(new RequestBroker().register('ODD', Odd), 'ODD')).toEqual([404, [expect.stringMatching(/integer/)]]);
});

test('in-process, datagrams reach the caller and an abort reaches the object', async () => {
  const running: Waiter[] = [];
  const controller = new AbortController();
  const datagrams: unknown[] = [];
  const reply = new RequestBroker()
    .register('WAIT', Waiter, running)
    .execute('WAIT', undefined, { signal: controller.signal, onDatagram: (datagram) => void datagrams.push(datagram) });
  await running[0]?.sendDatagram('NOTE', 'a');
  expect(() => running[0]?.sendDatagram('two words')).toThrow(/not a datagram type/);
  controller.abort();
  await running[0]?.sendDatagram('LATE');
  await expect(reply).rejects.toMatchObject({ code: 'aborted' });
  expect([running[0]?.signal.aborted, datagrams]).toEqual([true, [{ type: 'NOTE', data: Buffer.from('a') }]]);
});
