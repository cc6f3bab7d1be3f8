// Makes an OpenTelemetry span of each call, with its retries, refreshes and throttling as the span's events.
import { AsyncLocalStorage } from 'node:async_hooks';
import { subscribe } from 'node:diagnostics_channel';
import { SpanKind, SpanStatusCode, trace } from '@opentelemetry/api';
import { BasicTracerProvider, InMemorySpanExporter, SimpleSpanProcessor } from '@opentelemetry/sdk-trace-base';
import { createPosthorn, definePlugin, memoryStore, toPosthornError } from 'posthorn';
import { google } from 'posthorn/google';
import { sandbox } from 'posthorn/sandbox';

/** @type {AsyncLocalStorage<import('@opentelemetry/api').Span>} */
const current = new AsyncLocalStorage();

// A channel is published within the call that causes it, so the store holds that call's span.
for (const name of ['posthorn:retry', 'posthorn:refresh', 'posthorn:throttle']) {
  subscribe(name, (event) => current.getStore()?.addEvent(name, Object(event)));
}

const tracing = definePlugin({
  id: 'tracing',
  apiVersion: 1,
  wrap({ provider, operation, account, effect }, next) {
    const options = { kind: SpanKind.CLIENT, attributes: { 'posthorn.account': account, 'posthorn.effect': effect } };
    return trace.getTracer('posthorn').startActiveSpan(`${provider} ${operation}`, options, async (span) => {
      try {
        return await current.run(span, next);
      } catch (error) {
        const { code, message, delivery } = toPosthornError(error);
        span.setAttributes({ 'error.type': code, 'posthorn.delivery': delivery });
        span.setStatus({ code: SpanStatusCode.ERROR, message });
        throw error;
      } finally {
        span.end();
      }
    });
  },
});

// An application has its own SDK and exporter in place of these two lines.
const exporter = new InMemorySpanExporter();
trace.setGlobalTracerProvider(new BasicTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] }));

const box = await sandbox();
const horn = createPosthorn({
  plugins: [tracing, google(box.google.options)],
  store: memoryStore(),
  openBrowser: box.openBrowser,
  retry: { baseDelayMs: 10 },
});
await horn.accounts.login('work', { provider: 'google' });
const mail = horn.mail('work');
const message = { to: 'ada@example.com', subject: 'Traced', text: 'Hello' };

box.expireTokens();
await mail.send(message);
box.fail({ fault: 'throttle', match: 'send', retryAfterMs: 10 });
await mail.send(message);
box.fail({ fault: 'accept-then-drop', match: 'send' });
await mail.send(message).catch((error) => console.log(`The third send failed; its delivery is ${error.delivery}.`));

await horn.close();
await box.close();

for (const { name, attributes, events } of exporter.getFinishedSpans()) {
  console.log(`${name}: ${attributes['error.type'] ?? 'ok'} [${events.map((event) => event.name).join(', ')}]`);
}
