import { z } from 'zod';
import type { OperationInfo } from '../../../core/plugin-entry.js';
import { followedSchema } from './followed.js';
import {
  cancelSelection,
  countsQuery,
  countsSchema,
  jobQuery,
  jobSchema,
  resolution,
  retrySelection,
  waitingSchema,
} from './job-schemas.js';

type Schema = Readonly<Record<string, unknown>>;

const ref = (name: string): Schema => ({ $ref: `#/components/schemas/${name}` });
const json = (schema: Schema): Schema => ({ 'application/json': { schema } });
const jsonResponse = (description: string, schema: Schema): Schema => ({ description, content: json(schema) });
const text = { type: 'string' };
const inPath = (name: string): Schema => ({ name, in: 'path', required: true, schema: text });
const failure = { default: { $ref: '#/components/responses/Failure' } };

const pageOf = (item: Schema): Schema => ({
  type: 'object',
  required: ['items'],
  properties: {
    items: { type: 'array', items: item },
    cursor: { ...text, description: 'Present if there may be more. Send it with the same query.' },
  },
});

const errorSchema = z.object({
  error: z.object({
    code: z.string(),
    message: z.string(),
    hint: z.string().optional(),
    retryable: z.boolean(),
    retryAfterMs: z.number().optional(),
    affects: z.enum(['message', 'account']).optional(),
    delivery: z.enum(['not-sent', 'unknown']).optional().meta({ description: 'With `unknown`, do not send again' }),
    status: z.number().optional().meta({ description: 'The status that the provider gave' }),
    details: z.record(z.string(), z.unknown()).optional(),
  }),
});

const accountSchema = z.object({
  name: z.string(),
  provider: z.string(),
  address: z.string().optional(),
  status: z.enum(['ready', 'login-required']),
});

const queueing = [
  {
    name: 'Idempotency-Key',
    in: 'header',
    description: 'Sends through the outbox. Repeating the request with this key gives the same job.',
    schema: { ...text, minLength: 1, maxLength: 255 },
  },
  {
    name: 'at',
    in: 'query',
    description: 'Sends through the outbox, no earlier than this.',
    schema: { ...text, format: 'date-time' },
  },
];

/** The OpenAPI 3.1 document of the installed operations. */
export function openApiDocument(operations: readonly OperationInfo[]): Schema {
  const schemas: [string, unknown][] = [
    ['Error', z.toJSONSchema(errorSchema, { io: 'input' })],
    ['Account', z.toJSONSchema(accountSchema, { io: 'input' })],
    ['Job', z.toJSONSchema(jobSchema, { io: 'input' })],
    ...operations.flatMap((info): [string, unknown][] => [
      [`${idOf(info)}.input`, info.input],
      [`${idOf(info)}.output`, info.output],
    ]),
  ];
  return {
    openapi: '3.1.0',
    info: { title: 'Posthorn', version: '1' },
    servers: [{ url: '.' }],
    security: [{ apiKey: [] }],
    paths: {
      ...ownPaths(),
      ...Object.fromEntries(operations.map((info) => [`/v1/${info.provider}/{account}/${info.name}`, pathOf(info)])),
    },
    components: {
      securitySchemes: { apiKey: { type: 'http', scheme: 'bearer', description: 'From `posthorn keys create`' } },
      responses: { Failure: jsonResponse('The request was refused, or it failed', ref('Error')) },
      schemas: Object.fromEntries(schemas.map(([name, schema]) => [name, embed(schema, name)])),
    },
  };
}

const idOf = ({ provider, name }: OperationInfo): string => `${provider}.${name}`;

function pathOf(info: OperationInfo): Schema {
  const output = ref(`${idOf(info)}.output`);
  const delivers = info.effect === 'deliver';
  const results = {
    call: jsonResponse('The result', output),
    list: jsonResponse('One page', pageOf(output)),
    stream: {
      description: 'Server-sent events, each with one JSON value. The last is named `end` or `error`.',
      content: { 'text/event-stream': { schema: text, 'x-event': output } },
    },
  };
  const post = {
    operationId: `${info.provider}_${info.name}`,
    summary: info.summary,
    tags: [info.provider],
    parameters: [inPath('account'), ...(delivers ? queueing : [])],
    requestBody: { required: Boolean(info.input.required?.length), content: json(ref(`${idOf(info)}.input`)) },
    responses: {
      200: results[info.kind],
      ...(delivers && { 202: jsonResponse('The outbox has it', ref('Job')) }),
      ...failure,
    },
  };
  return { post };
}

function inline(schema: z.ZodType): z.core.JSONSchema.JSONSchema {
  const { $schema: _, ...rest } = z.toJSONSchema(schema, { io: 'input' });
  return rest;
}

const inQuery = (query: z.ZodType): Schema => ({
  parameters: Object.entries(inline(query).properties ?? {}).map(([name, schema]) => ({ name, in: 'query', schema })),
});

const inBody = (body: z.ZodType): Schema => ({
  requestBody: { required: !body.safeParse({}).success, content: json(inline(body)) },
});

function ownPaths(): Schema {
  const route = (operationId: string, summary: string, result: Schema, more: Schema = {}): Schema => ({
    operationId,
    summary,
    tags: ['server'],
    responses: { 200: { description: 'The result', content: result }, ...failure },
    ...more,
  });
  const jobId = { ...inPath('id'), description: 'The job’s id, a unique start of it, or its Idempotency-Key' };
  const onJob = (id: string, summary: string, more: Schema = {}): Schema =>
    route(id, summary, json(ref('Job')), { parameters: [jobId], ...more });
  const count = json(inline(z.object({ count: z.int() })));
  const health = json({ type: 'object', properties: { status: { const: 'ok' } } });
  return {
    '/health': { get: route('health', 'Whether the server can read its store', health, { security: [] }) },
    '/metrics': { get: route('metrics', 'Prometheus metrics', { 'text/plain': { schema: text } }) },
    '/v1/accounts': { get: route('listAccounts', 'The accounts of this key', json(pageOf(ref('Account')))) },
    '/v1/inbox': {
      get: route('listFollowed', 'The followed accounts of this key', json(pageOf(inline(followedSchema)))),
    },
    '/v1/outbox': { get: route('listJobs', 'The jobs of this key', json(pageOf(ref('Job'))), inQuery(jobQuery)) },
    '/v1/outbox/counts': {
      get: route(
        'countJobs',
        'The jobs of this key, counted by state',
        json(inline(countsSchema)),
        inQuery(countsQuery),
      ),
    },
    '/v1/outbox/waiting': {
      get: route('listWaiting', 'The accounts for which jobs of this key wait', json(pageOf(inline(waitingSchema)))),
    },
    '/v1/outbox/cancel': { post: route('cancelJobs', 'Cancel every job that matches', count, inBody(cancelSelection)) },
    '/v1/outbox/retry': {
      post: route('retryJobs', 'Queue every job that matches again', count, inBody(retrySelection)),
    },
    '/v1/outbox/{id}': { get: onJob('getJob', 'Show a job') },
    '/v1/outbox/{id}/cancel': { post: onJob('cancelJob', 'Cancel a job that has not been sent') },
    '/v1/outbox/{id}/retry': { post: onJob('retryJob', 'Queue a job again') },
    '/v1/outbox/{id}/resolve': {
      post: onJob('resolveJob', 'Record what became of an unknown job', inBody(resolution)),
    },
  };
}

/** Moves a schema's references to its place in the document, and leaves out what only a local caller may give. */
function embed(value: unknown, name: string): unknown {
  if (Array.isArray(value)) return value.map((item) => embed(item, name));
  if (typeof value !== 'object' || value === null) return value;
  return Object.fromEntries(
    Object.entries(value).flatMap(([key, item]: [string, unknown]) => {
      if (typeof item === 'object' && item !== null && 'x-local' in item) return [];
      if (typeof item !== 'string') return [[key, embed(item, name)]];
      if (key === '$schema') return [];
      return [[key, key === '$ref' ? item.replace(/^#/, `#/components/schemas/${name}`) : item]];
    }),
  );
}
