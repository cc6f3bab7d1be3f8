import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import type { LoggedRequest } from 'posthorn/sandbox';
import { root } from '../support/process.js';

const read = (file: string) => readFileSync(join(root, '../shared/specs', file), 'utf8');
const typeOf = ({ headers }: LoggedRequest) => headers['content-type']?.replace(/;.*/, '').toLowerCase() ?? '';

/**
 * Checks a value against the part of JSON Schema that both vendors use. Unlike a general validator it refuses a
 * property that the schema does not name, which neither file says outright.
 */
function valueProblems(flatten, schema, value, at: string): string[] {
  const { type, properties, items, enum: choices, nullable } = flatten(schema, value);
  if (value === null) return nullable ? [] : [`${at} is null`];
  const actual = Array.isArray(value) ? 'array' : typeof value;
  if (type && actual !== (type === 'integer' ? 'number' : type)) return [`${at} is not of type ${type}`];
  // Graph's own guides write members such as `HTML` in capitals.
  if (choices && !choices.some((choice) => choice.toLowerCase() === String(value).toLowerCase())) {
    return [`${at} is none of ${choices}`];
  }
  if (actual === 'array') return value.flatMap((item) => valueProblems(flatten, items, item, `${at}[]`));
  if (actual !== 'object') return [];
  return Object.entries(value).flatMap(([name, field]) => {
    // Graph's file capitalises the parameters of actions, and its guides do not.
    const known = properties?.[name] ?? properties?.[name.replace(/^./, (first) => first.toUpperCase())];
    if (name === '@odata.type') return [];
    return known ? valueProblems(flatten, known, field, `${at}.${name}`) : [`${at}.${name} is not a property`];
  });
}

/** The log cuts a long body, which happens inside a string of base64. What came before the cut is still checked. */
function loggedJson({ body, bodyBytes }: LoggedRequest) {
  if (bodyBytes <= 64 * 1024) return JSON.parse(body);
  const start = body.slice(0, body.lastIndexOf('"') + 1);
  const closers: string[] = [];
  for (const [token] of `${start}"`.matchAll(/"(?:[^"\\]|\\.)*"|[[\]{}]/g)) {
    if (token === '[' || token === '{') closers.unshift(token === '[' ? ']' : '}');
    else if (token === ']' || token === '}') closers.shift();
  }
  return JSON.parse(`${start}"${closers.join('')}`);
}

/** A literal segment wins over a template, as `/messages/send` does over `/messages/{id}`. */
function router(entries: { method: string; path: string; operation }[]) {
  const routes = entries
    .sort(
      (a, b) =>
        a.path.split('{').length - b.path.split('{').length || b.path.split(':').length - a.path.split(':').length,
    )
    .map((entry) => ({
      ...entry,
      pattern: new RegExp(`^${entry.path.replace(/[$.()]/g, '\\$&').replace(/\{[^}]+\}/g, '[^/]+')}$`),
    }));
  return (method: string, path: string) => routes.find((route) => route.method === method && route.pattern.test(path));
}

function discoveryChecker(file: string) {
  const spec = JSON.parse(read(file));
  const methodsOf = (node) => [
    ...Object.values(node.methods ?? {}),
    ...Object.values(node.resources ?? {}).flatMap(methodsOf),
  ];
  const find = router(
    methodsOf(spec).flatMap((operation) => {
      const uploads = Object.values<{ path: string }>(operation.mediaUpload?.protocols ?? {}).map(({ path }) => path);
      return [`/${operation.flatPath ?? operation.path}`, ...uploads].map((path) => ({
        method: operation.httpMethod,
        path,
        operation,
      }));
    }),
  );
  const flatten = (schema) => (schema.$ref ? spec.schemas[schema.$ref] : schema);

  function parameterProblems(operation, query: URLSearchParams): string[] {
    return [...new Set(query.keys())].flatMap((name) => {
      const { location, repeated, type, enum: choices } = operation.parameters[name] ?? spec.parameters[name] ?? {};
      const texts = query.getAll(name);
      const syntax = { integer: /^\d+$/, boolean: /^(true|false)$/ }[type] ?? /^/;
      if (location !== 'query') return [`${name} is not a parameter`];
      if (texts.length > 1 && !repeated) return [`${name} is repeated`];
      return texts
        .filter((text) => !syntax.test(text) || choices?.includes(text) === false)
        .map((text) => `${name} cannot be ${text}`);
    });
  }

  function bodyProblems(operation, request: LoggedRequest, uploadType: string | null): string[] {
    if (uploadType === 'media') return /^message\//.test(typeOf(request)) ? [] : ['the media is not message/*'];
    if (request.bodyBytes === 0) return [];
    if (!operation.request) return ['it takes no body'];
    const metadata = uploadType === 'multipart' ? /\r\n\r\n(.*)\r\n--/.exec(request.body)?.[1] : undefined;
    return valueProblems(flatten, operation.request, metadata ? JSON.parse(metadata) : loggedJson(request), 'body');
  }

  return (request: LoggedRequest, { pathname, searchParams: query }: URL): string[] => {
    // The calls in a batch are logged singly. The file does not describe a session's chunks.
    if (pathname === '/batch/gmail/v1' || query.has('upload_id')) return [];
    const { operation } = find(request.method, pathname) ?? {};
    if (!operation) return ['there is no such operation'];
    return [...parameterProblems(operation, query), ...bodyProblems(operation, request, query.get('uploadType'))];
  };
}

/** Documented, but trimmed from Graph's files: the profile, an attachment's bytes and $batch. */
const notInGraphFiles = /^GET \/users\/[^/]+$|^GET .*\/attachments\/[^/]+\/\$value$|^POST \/\$batch$/;
const takesMime = /\/(messages|sendMail|(create)?(reply|replyAll|forward))$/i;

function graphChecker() {
  const spec = JSON.parse(read('graph-mail.v1.openapi.json'));
  const metadata = read('graph-mail.v1.csdl.xml');
  const resolve = (node) =>
    node.$ref
      ? resolve(
          node.$ref
            .split('/')
            .slice(1)
            .reduce((at, key) => at[key], spec),
        )
      : node;

  // Only the OData metadata has permanentDelete and the properties of a file attachment.
  const actions = [...metadata.matchAll(/<Action Name="(\w+)".*\s*<Parameter .*Type="graph\.(\w+)" \/>\s*<\/Action>/g)];
  const fileType = /<EntityType Name="fileAttachment".*?<\/EntityType>/s.exec(metadata)?.[0] ?? '';
  const fileProperties = [...fileType.matchAll(/<Property Name="(\w+)"/g)].map(([, name]) => [
    name,
    { type: 'string', nullable: true },
  ]);

  function flatten(schema, value?) {
    const node = resolve(schema);
    if (!node.allOf) return node;
    const parts = node.allOf.map((part) => flatten(part).properties);
    const derived = /microsoft\.graph\.fileAttachment$/.test(value?.['@odata.type'])
      ? Object.fromEntries(fileProperties)
      : {};
    return { type: 'object', properties: Object.assign({}, ...parts, derived) };
  }

  const find = router([
    ...Object.entries<object>(spec.paths).flatMap(([path, item]) =>
      Object.entries(item).map(([method, operation]) => ({
        method: method.toUpperCase(),
        path: path.replace(/microsoft\.graph\.|\(\)/g, ''),
        operation,
      })),
    ),
    ...actions.map(([, name, type]) => ({ method: 'POST', path: `/users/{id}/${type}s/{id}/${name}`, operation: {} })),
  ]);

  function parameterProblems(operation, path: string, query: URLSearchParams): string[] {
    const declared = [
      ...(operation.parameters ?? []).map((parameter) => resolve(parameter).name),
      '$skiptoken',
      '$deltatoken',
    ];
    const entity = path.includes('/attachments') ? 'attachment' : path.includes('/messages') ? 'message' : 'mailFolder';
    const { properties } = flatten(spec.components.schemas[`microsoft.graph.${entity}`]);
    const names = [
      ...Object.keys(properties),
      ...fileProperties.map(([name]) => `microsoft.graph.fileAttachment/${name}`),
    ];
    const selected = query.get('$select')?.split(',') ?? [];
    return [
      ...[...query.keys()].filter((name) => !declared.includes(name)).map((name) => `${name} is not a parameter`),
      ...selected
        .filter((name) => !names.includes(name))
        .map((name) => `$select names ${name}, which is not a property`),
    ];
  }

  function bodyProblems({ requestBody }, path: string, request: LoggedRequest): string[] {
    if (request.bodyBytes === 0)
      return requestBody && !/\/create(Reply|Forward)/.test(path) ? ['the body is missing'] : [];
    if (typeOf(request) === 'text/plain' && takesMime.test(path)) {
      return /^[A-Za-z\d+/=\r\n]+$/.test(request.body) ? [] : ['the MIME is not in base64'];
    }
    if (!requestBody && request.body === '{}') return [];
    const schema = requestBody && resolve(requestBody).content[typeOf(request)]?.schema;
    return schema
      ? valueProblems(flatten, schema, loggedJson(request), 'body')
      : [`it takes no ${typeOf(request)} body`];
  }

  return (request: LoggedRequest, url: URL): string[] => {
    const path = url.pathname
      .replace(/^\/v1\.0/, '')
      .replace(/^\/me\b/, '/users/me')
      .replace(/microsoft\.graph\.|\(\)/g, '')
      .replace('%24', '$');
    if (notInGraphFiles.test(`${request.method} ${path}`)) return [];
    const { operation } = find(request.method, path) ?? {};
    if (!operation) return ['there is no such operation'];
    return [...parameterProblems(operation, path, url.searchParams), ...bodyProblems(operation, path, request)];
  };
}

function problemsBy(check: (request: LoggedRequest, url: URL) => string[], calls: LoggedRequest[]): string[] {
  if (calls.length === 0) return ['no request to the API was logged'];
  const problems = calls.flatMap((request) => {
    const url = new URL(request.url, 'http://sandbox.invalid');
    return check(request, url).map((problem) => `${request.method} ${url.pathname}: ${problem}`);
  });
  return [...new Set(problems)];
}

/** What is wrong with the requests to Gmail by its discovery document; nothing if they are valid. */
export function gmailSpecProblems(requests: readonly LoggedRequest[]): string[] {
  return problemsBy(
    discoveryChecker('gmail.v1.json'),
    requests.filter(({ service, url }) => service === 'google' && url.includes('/gmail/v1')),
  );
}

/** The same for the requests to Pub/Sub. */
export function pubsubSpecProblems(requests: readonly LoggedRequest[]): string[] {
  return problemsBy(
    discoveryChecker('pubsub.v1.json'),
    requests.filter(({ service, url }) => service === 'google' && url.startsWith('/v1/projects/')),
  );
}

/** What is wrong with the requests to Graph by its OpenAPI file and OData metadata; nothing if they are valid. */
export function graphSpecProblems(requests: readonly LoggedRequest[]): string[] {
  return problemsBy(
    graphChecker(),
    requests.filter(({ service, url }) => service === 'microsoft' && url.startsWith('/v1.0/')),
  );
}
