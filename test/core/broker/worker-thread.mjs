import { threadId } from 'node:worker_threads';
import { tsImport } from 'tsx/esm/api';

const { RequestBroker, ServerObject, serveWorker } = await tsImport('../../../core/broker/index.ts', import.meta.url);

class Work extends ServerObject {
  heard = (_text) => {};

  async execute() {
    const act = this.request.field(0);
    if (act === 'throw') throw new TypeError('In the thread');
    if (act === 'exit') process.exit(3);
    const heard = new Promise((resolve) => {
      this.heard = resolve;
    });
    await this.sendDatagram('STARTED');
    if (act === 'block') Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0);
    this.response.writeRecord([threadId, act === 'listen' ? await heard : act]);
    this.status = 200;
  }

  onDatagram({ data }) {
    this.heard(data.toString());
  }
}

serveWorker(new RequestBroker().register('WORK', Work));
