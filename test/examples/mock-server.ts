import { once } from 'node:events';
import { createServer } from 'node:http';
import { buffer } from 'node:stream/consumers';

export const refuse = (status, error, headers = {}) => Response.json({ error }, { status, headers });

/**
 * Serves `answer(request)` on loopback. Each entry of `faults` is used once, on the first request whose "METHOD /path
 * body" it matches: `instead` replaces the work and its reply, and without that the work is done and the reply lost.
 */
export async function standIn(answer: (request: Request, url: URL) => Promise<Response>) {
  const faults: { match: RegExp; instead?: Response | 'drop' }[] = [];
  const server = createServer(async (incoming, outgoing) => {
    const body = await buffer(incoming).catch(() => undefined);
    if (!body) return;
    const { method = 'GET' } = incoming;
    const url = new URL(incoming.url ?? '', `http://${incoming.headers.host}`);
    const index = faults.findIndex(({ match }) => match.test(`${method} ${url.pathname} ${body}`));
    const [fault] = index < 0 ? [] : faults.splice(index, 1);
    const headers = Object.entries(incoming.headers).map(([name, value]): [string, string] => [name, String(value)]);
    const request = new Request(url, { method, headers, body: body.length > 0 ? new Uint8Array(body) : undefined });
    const response = fault?.instead ?? (await answer(request, url).catch((error) => refuse(400, String(error))));
    if (response === 'drop' || (fault && !fault.instead)) return void outgoing.destroy();
    outgoing.writeHead(response.status, Object.fromEntries(response.headers));
    outgoing.end(Buffer.from(await response.arrayBuffer()));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const address = server.address();
  const port = typeof address === 'object' && address ? address.port : 0;
  return { port, url: `http://127.0.0.1:${port}`, faults, close: () => server.close().closeAllConnections() };
}
