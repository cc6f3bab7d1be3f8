import { readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';
import { expect, test } from 'vitest';
import { loopbackCertificate } from '../support/certificates.js';
import { startScript, tempDir } from '../support/process.js';
import { stagesOf, wireServer } from './wire.js';

const ROUTES = [[], ['tls'], ['tunnel', 'tls'], ['tls', 'tunnel', 'tls']];
const KINDS = ['small', 'streamed', 'spooled', 'download'];

/** The program in caller.ts, and a server for it. `call` resolves to what the program made of one exchange. */
async function start() {
  const [pem, dir] = [await loopbackCertificate(), tempDir()];
  writeFileSync(join(dir, 'upload'), Buffer.alloc(200_000));
  const { port, plan } = await wireServer(pem);
  const { child, ended } = startScript(
    fileURLToPath(new URL('caller.ts', import.meta.url)),
    [pem.ca, join(dir, 'upload')],
    { env: { TMPDIR: dir, TSX_DISABLE_CACHE: '1', NO_PROXY: '', no_proxy: '' } },
  );
  const lines = createInterface({ input: child.stdout })[Symbol.asyncIterator]();
  const heard = async () => JSON.parse((await lines.next()).value ?? JSON.stringify(await ended));
  await heard();
  return {
    abort: () => child.stdin.write('abort\n'),
    call(route, stage, act, order) {
      const at = (layer) => `${layer === 'tls' ? 'https' : 'http'}://127.0.0.1:${port}`;
      plan({ route, stage, act });
      const proxy = route.includes('tunnel') && at(route[0]);
      child.stdin.write(`${JSON.stringify({ url: at(route.at(-1)), proxy, ...order })}\n`);
      return heard();
    },
    async finish() {
      child.stdin.end();
      const { leaked } = await heard();
      const { code, stderr } = await ended;
      return { code, stderr, leaked, files: readdirSync(dir).filter((name) => name.startsWith('posthorn')) };
    },
  };
}

/** A request that is on its way may be in a buffer whole, so only the stages before and after it are certain. */
function deliveryAt(stage, kind) {
  if (kind === 'download') return undefined;
  if (stage.startsWith('reply') || stage === 'request') return 'unknown';
  if (!stage.startsWith('request') && stage !== 'either') return 'not-sent';
  return kind === 'small' && stage !== 'either' ? 'unknown' : expect.stringMatching(/^(unknown|not-sent)$/);
}

test('a connection that ends at any stage has the right delivery, and leaves nothing to hold the process', async () => {
  const { call, abort, finish } = await start();
  const check = async (expected, ...args) => {
    const { code, delivery, id, foreign } = await call(...args);
    const [route, stage, act, order] = args;
    const label = `${route.join('+') || 'plain'}, ${stage}, ${act?.name}, ${JSON.stringify(order)}`;
    expect.soft({ code, delivery, id, foreign }, label).toEqual(expected);
  };
  const close = ({ socket }) => socket.end();
  const reset = ({ raw }) => raw.resetAndDestroy();

  for (const route of ROUTES) {
    for (const stage of stagesOf(route)) {
      // Until the request begins, its kind matters only for what must be freed.
      for (const kind of stage.startsWith('re') ? KINDS : ['spooled']) {
        // Plain HTTP has no handshake, so the request follows the connection at once.
        const delivery = deliveryAt(route.length === 0 && stage === 'accepted' ? 'either' : stage, kind);
        for (const act of [close, reset, abort]) {
          await check({ code: act === abort ? 'aborted' : 'network', delivery }, route, stage, act, { kind });
        }
      }
    }

    for (const act of [reset, abort]) {
      const code = act === abort ? 'aborted' : 'network';
      await check({ code, delivery: 'not-sent' }, route, 'request head', act, { kind: 'large stream' });
    }
    const refuse = ({ socket }) => socket.write('HTTP/1.1 413 No\r\ncontent-length: 0\r\n\r\n');
    for (const kind of ['large stream', 'large buffer']) {
      await check({ code: 'too-large', delivery: 'not-sent' }, route, 'request head', refuse, { kind });
    }

    const upgrade = ({ socket }) => socket.write('HTTP/1.1 101 Go\r\nconnection: upgrade\r\nupgrade: x\r\n\r\n');
    const garble = ({ socket }) => socket.write('HTTP/1.1 200 OK\r\ntransfer-encoding: chunked\r\n\r\nnonsense\r\n');
    for (const act of [upgrade, garble]) {
      for (const kind of ['small', 'download']) {
        await check({ code: 'network', delivery: deliveryAt('request', kind) }, route, 'request', act, { kind });
      }
    }

    // Last, and on instances of their own: these leave their connections in the pool.
    for (const kind of KINDS) await check({ id: 'note-1' }, route, undefined, undefined, { kind, fresh: kind });
  }

  for (const stage of ['tunnel asked', 'hello 1']) {
    const order = { kind: 'spooled', timeoutMs: 300 };
    const outcome = await call(['tunnel', 'tls'], stage, () => {}, order);
    expect.soft(outcome, stage).toMatchObject({ retryable: true, delivery: 'not-sent' });
  }

  const { leaked, ...end } = await finish();
  expect(end).toEqual({ code: 0, stderr: '', files: [] });
  expect(leaked).toBeLessThanOrEqual(0);
}, 400_000);
