import { inWorker, RequestBroker, serveWorker } from 'posthorn/broker';
import { expect, test } from 'vitest';
import { bufferOf, listen } from './fixtures.js';

const work = inWorker(new URL('./worker-thread.mjs', import.meta.url), { threads: 1 });

async function serve() {
  const served = await listen();
  served.broker.register('WORK', work);
  return served;
}

test('requests wait for a thread and reuse it, with their datagrams and crashes', async () => {
  const { client } = await serve();
  const listener = client();
  const replies = Promise.all([
    client().send('WORK', bufferOf(['plain'])),
    listener.send('WORK', bufferOf(['listen'])),
    client().send('WORK', bufferOf(['throw'])),
  ]);
  listener.sendDatagram('NOTE', 'heard');
  const [plain, heard, thrown] = (await replies).map(({ status, response }) => [status, ...response].flat());
  expect(plain).toEqual([200, expect.stringMatching(/^[1-9]/), 'plain']);
  expect(heard).toEqual([200, plain?.[1], 'heard']);
  expect(thrown).toEqual([404, 'ServerObject crashed. Function "WORK". TypeError: In the thread']);
});

test('a blocked thread delays no other client, ends when its own goes, and is replaced', async () => {
  const { client } = await serve();
  const controller = new AbortController();
  const onDatagram = async () => {
    expect((await client().send('ECHO')).status).toBe(200);
    controller.abort();
  };
  const blocked = client().send('WORK', bufferOf(['block']), { signal: controller.signal, onDatagram });
  await expect(blocked).rejects.toMatchObject({ message: 'The call was aborted' });
  const { status, response } = await client().send('WORK', bufferOf(['exit']));
  expect([status, response.field(0)]).toEqual([404, expect.stringMatching(/exited with code 3/)]);
});

test('datagrams that no thread reads end the request before they fill the memory', async () => {
  const { send, until } = await (await serve()).raw();
  const request = `WORK ${bufferOf(['block']).toBytes().toString('latin1')}`;
  send(`${request}\r\n`);
  await until(/STARTED/);
  send('^D \x7f\r\n'.repeat(70_000));
  expect(await until(/\d{3} .*\r\n/)).toMatch(/404 .*faster than the worker/);
});

test('a missing file is a crash, and serveWorker belongs in a thread', async () => {
  const broker = new RequestBroker().register('GONE', inWorker(new URL('./no-such-file.mjs', import.meta.url)));
  expect((await broker.execute('GONE')).response.field(0)).toMatch(/Cannot find module/);
  expect(() => serveWorker(broker)).toThrow(/outside a worker/);
});
