// The process that test/bench/inbox.ts measures.
import { subscribe } from 'node:diagnostics_channel';
import { type ClientRequest, createServer } from 'node:http';
import { openInstance } from '../inbox-faults/instance.js';

const { port, ...setup } = JSON.parse(process.argv[2] ?? '');
const horn = openInstance(setup);
const counts = { subscribes: 0, polls: 0, requests: 0, pollRequests: 0 };
let notifiedAt = 0;

subscribe('http.client.request.start', (message) => {
  const { path } = (message as { request: ClientRequest }).request;
  counts.requests++;
  if (!/\/watch|\/subscriptions/.test(path)) counts.pollRequests++;
});
subscribe('tracing:posthorn:call:start', (call) => {
  const { operation } = call as { operation: string };
  if (operation === 'changes') counts.polls++;
  if (operation === 'subscribe') counts.subscribes++;
});
createServer((request, response) => {
  notifiedAt = performance.now();
  void horn.inbox.handle(request, response);
}).listen(port, '127.0.0.1');

process.on('disconnect', () => process.exit());
process.on('message', () => {
  const { user, system } = process.cpuUsage();
  process.send?.({
    ...counts,
    rss: process.memoryUsage.rss(),
    peak: process.resourceUsage().maxRSS * 1024,
    cpuMs: (user + system) / 1000,
  });
});
await horn.inbox.start(() => process.send?.({ latencyMs: performance.now() - notifiedAt }));
