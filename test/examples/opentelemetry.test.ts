import { expect, test } from 'vitest';
import { runScript } from '../support/process.js';

test('the OpenTelemetry example makes a span of each call, with its own events', async () => {
  const { code, stdout } = await runScript('docs/examples/opentelemetry.mjs');
  expect([code, ...stdout.trim().split('\n').slice(1)]).toEqual([
    0,
    'google send: ok [posthorn:refresh]',
    'google send: ok [posthorn:throttle, posthorn:retry]',
    'google send: network []',
  ]);
});
