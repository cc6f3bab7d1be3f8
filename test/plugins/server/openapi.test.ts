import { Validator } from '@seriousme/openapi-schema-validator';
import { Ajv2020 } from 'ajv/dist/2020.js';
import { google } from 'posthorn/google';
import { mailserver } from 'posthorn/mailserver';
import { microsoft } from 'posthorn/microsoft';
import { twitter } from 'posthorn/twitter';
import { expect, test } from 'vitest';
import { serve } from './mock-provider.js';

test('the document has every operation of every provider, and passes a third party’s validator', async () => {
  const { request, horn } = await serve({}, { plugins: [google(), microsoft(), twitter(), mailserver()] });
  const { json: document, text } = await request('/openapi.json', undefined, { key: '' });
  const validator = new Validator();
  expect(await validator.validate(document)).toEqual({ valid: true });
  expect(validator.version).toBe('3.1');
  // That validator leaves the schemas themselves unread.
  const ajv = new Ajv2020({ strict: false, validateFormats: false }).addSchema(document, 'api');
  for (const name of Object.keys(document.components.schemas)) {
    expect(ajv.validateSchema(document.components.schemas[name]), name).toBe(true);
    expect(ajv.getSchema(`api#/components/schemas/${name}`), name).toBeDefined();
  }
  for (const { provider, name, effect } of horn.operations.list()) {
    expect('202' in document.paths[`/v1/${provider}/{account}/${name}`].post.responses).toBe(effect === 'deliver');
  }
  expect(text).not.toContain('A local file');
});

test('requests and replies fit the document', async () => {
  const { request } = await serve();
  const document = (await request('/openapi.json')).json;
  const ajv = new Ajv2020({ strict: false, validateFormats: false }).addSchema(document, 'api');
  const errorsOf = (pointer, value) => {
    const fits = ajv.compile({ $ref: `api#/${pointer}/content/application~1json/schema` });
    return fits(value) ? [] : fits.errors;
  };
  const message = { to: ['ada@example.com'], attachments: [{ filename: 'a', content: 'AA==', encoding: 'base64' }] };
  const calls = [
    ['/v1/courier/{account}/send', '', message],
    ['/v1/courier/{account}/send', '', { raw: 'To: ada@example.com\r\n\r\n' }],
    ['/v1/courier/{account}/send', '?at=2099-01-01T00:00:00Z', message],
    ['/v1/courier/{account}/echo', '', { name: 'a', children: [{ name: 'b' }] }],
    ['/v1/courier/{account}/download', '', { size: 2 }],
    ['/v1/courier/{account}/numbers', '', {}],
    ['/v1/courier/{account}/fail', '', { code: 'rate-limited', retryAfterMs: 1 }],
    ['/v1/accounts', '', undefined],
    ['/v1/outbox', '', undefined],
    ['/v1/outbox/counts', '', undefined],
    ['/v1/outbox/waiting', '', undefined],
    ['/v1/outbox/retry', '', {}],
    ['/v1/outbox/cancel', '', { account: 'work', state: 'queued' }],
    ['/health', '', undefined],
  ] as const;
  for (const [path, query, body] of calls) {
    const { status, json } = await request(path.replace('{account}', 'work') + query, body);
    const route = `paths/${encodeURIComponent(path.replaceAll('/', '~1'))}/${body ? 'post' : 'get'}`;
    if (body) expect(errorsOf(`${route}/requestBody`, body), path).toEqual([]);
    expect(
      errorsOf(status < 400 ? `${route}/responses/${status}` : 'components/responses/Failure', json),
      path,
    ).toEqual([]);
  }
});
