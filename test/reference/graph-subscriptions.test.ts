import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Ajv } from 'ajv';
import addFormats from 'ajv-formats';
import { expect, test, vi } from 'vitest';
import { eml, labelled } from '../providers/mail-apis/fixtures.js';
import { onPush } from '../providers/microsoft/push-rig.js';
import { root } from '../support/process.js';

const spec = JSON.parse(readFileSync(join(root, '../shared/specs/graph-subscriptions.v1.openapi.json'), 'utf8'));
// The file's generator says that whatever extends an entity is an object, which no property of a subscription is.
delete spec.components.schemas['microsoft.graph.entity'].additionalProperties;
const ajv = addFormats(new Ajv({ strict: false, logger: false })).addSchema({ components: spec.components }, 'graph');

/** Also refuses a property that the schema does not name, which the file does not say outright. */
function problemsIn(type: string, value: object) {
  const schema = spec.components.schemas[`microsoft.graph.${type}`];
  for (const part of schema.allOf ?? [schema]) delete part.additionalProperties;
  const names = (schema.allOf ?? [schema]).flatMap(({ properties = {} }) => Object.keys(properties));
  ajv.validate(`graph#/components/schemas/microsoft.graph.${type}`, value);
  return [...(ajv.errors ?? []), ...Object.keys(value).filter((name) => !names.includes(name))];
}

test("subscriptions and the sandbox's notifications are valid by Graph's description", async () => {
  const { box, vendor, bodies, subscribe, unsubscribe } = await onPush();
  const current = await subscribe({ current: await subscribe() });
  await vendor.receive(eml('New'));
  await vendor.sendLifecycleEvent('missed');
  await vi.waitFor(() => expect(bodies).toHaveLength(2), { timeout: 10_000 });
  await unsubscribe(current);

  const requests = [...labelled(box, 'subscribe'), ...labelled(box, 'subscriptions')];
  expect(requests.map(({ method }) => method)).toEqual(['POST', 'GET', 'PATCH', 'DELETE']);
  for (const { method, url, body } of requests) {
    const path = url.replace('/v1.0', '').replace(current.key, '{subscription-id}');
    expect(spec.paths[path]).toHaveProperty(method.toLowerCase());
    if (body) expect(problemsIn('subscription', JSON.parse(body))).toEqual([]);
  }
  expect(bodies.flatMap((body) => problemsIn('changeNotification', JSON.parse(body).value[0]))).toEqual([]);
  expect(problemsIn('subscription', { expirationDateTime: 'soon', expires: 1 })).toHaveLength(2);
});
