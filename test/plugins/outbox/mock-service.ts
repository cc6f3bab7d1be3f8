import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { createServer, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import { json } from 'node:stream/consumers';
import { onTestFinished } from 'vitest';

/** The mock provider's service. `script[path]` lists what the next requests meet; `rule` decides for the rest. */
export async function mockService() {
  const state = {
    url: '',
    delivered: [] as { id: string; account: string; text: string; files: string[]; ticket?: string }[],
    requests: [] as string[],
    discarded: [] as string[],
    /** Requests that hang, each with the function that lets it go on. */
    hanging: [] as (() => void)[],
    script: { '/send': [], '/look': [], '/ticket': [] } as Record<string, unknown[]>,
    rule: (_path, _body, _headers): unknown => undefined,
    texts: () => state.delivered.map(({ text }) => text),
    count: (path) => state.requests.filter((other) => other === path).length,
  };
  const work = (path, body) => {
    const at = '2030-01-01T00:00:00Z';
    if (path === '/ticket') return { ticket: randomUUID() };
    if (path === '/discard') return state.discarded.push(body.ticket);
    if (path === '/send')
      return { id: String(state.delivered.push({ ...body, id: `${state.delivered.length + 1}` })), at };
    const found = state.delivered.find(({ ticket }) => ticket === body.ticket);
    return found ? { state: 'sent', output: { id: found.id, at } } : { state: 'unknown' };
  };
  const answer = async (path, body, headers, response: ServerResponse) => {
    state.requests.push(path);
    const step = state.script[path]?.shift() ?? state.rule(path, body, headers);
    const hang = () => new Promise<void>((resolve) => state.hanging.push(resolve));
    if (step === 'drop') return response.destroy();
    if (typeof step === 'number') return response.writeHead(step, step === 429 ? { 'retry-after': 3600 } : {}).end();
    if (step === 'web-page') return response.writeHead(404, { 'content-type': 'text/html' }).end('<h1>Blocked</h1>');
    if (step?.failure) return response.writeHead(step.failure.status ?? 418).end(JSON.stringify(step));
    if (step === 'hang') await hang();
    const result = typeof step === 'object' ? step : work(path, body);
    if (step === 'accept-then-drop') return response.destroy();
    if (step === 'accept-then-hang') await hang();
    return response.end(JSON.stringify(result));
  };
  const server = createServer((request, response) => {
    json(request).then(
      (body) => answer(request.url, body, request.headers, response),
      () => {},
    );
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  state.url = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
  onTestFinished(() => {
    server.closeAllConnections();
    server.close();
  });
  return state;
}
