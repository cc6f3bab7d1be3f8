import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Ajv } from 'ajv';
import formats from 'ajv-formats';
import type { LoggedRequest } from 'posthorn/sandbox';
import { root } from '../support/process.js';

const choosesFields = (name: string) => name.endsWith('.fields') || name === 'expansions';

function open(file: string, skips: (parameter: string) => boolean) {
  const spec = JSON.parse(readFileSync(join(root, '../shared/specs', file), 'utf8'));
  const ajv = new Ajv({ strict: false, logger: false });
  formats.default(ajv);
  ajv.addSchema({ components: spec.components }, 'spec');
  const compiled = new Map();
  const resolve = (node) =>
    node.$ref ? resolve(node.$ref.split('/').reduce((at, key) => (key === '#' ? at : at[key]), spec)) : node;

  function check(schema, value, what: string): string[] {
    if (!compiled.has(schema)) {
      compiled.set(schema, ajv.compile(JSON.parse(JSON.stringify(schema).replaceAll('"#/', '"spec#/'))));
    }
    const validate = compiled.get(schema);
    return validate(value) ? [] : [ajv.errorsText(validate.errors, { dataVar: what })];
  }

  /** A URL holds only text, so it is read as the type that the parameter has. */
  function typed(schema, text: string) {
    const { type, items } = resolve(schema);
    if (type === 'array') return text.split(',').map((item) => typed(items, item));
    if (type === 'integer' && /^-?\d+$/.test(text)) return Number(text);
    return type === 'boolean' && /^(true|false)$/.test(text) ? text === 'true' : text;
  }

  /** A literal segment wins over a template, as `/2/users/me` does over `/2/users/{id}`. */
  const routes = Object.keys(spec.paths)
    .sort((a, b) => a.split('{').length - b.split('{').length)
    .map((path) => ({ path, pattern: new RegExp(`^${path.replace(/\{(\w+)\}/g, '(?<$1>[^/]+)')}$`) }));

  function parameterProblems(operation, url: URL, inPath: Record<string, string>): string[] {
    const declared = (operation.parameters ?? []).map(resolve).filter(({ name }) => !skips(name));
    const unknown = [...url.searchParams.keys()].filter(
      (key) => !skips(key) && !declared.some((parameter) => parameter.in === 'query' && parameter.name === key),
    );
    return [
      ...unknown.map((key) => `${key} is not a parameter`),
      ...declared.flatMap(({ name, in: place, required, schema }) => {
        const text = place === 'path' ? inPath[name] : url.searchParams.get(name);
        if (typeof text === 'string') return check(schema, typed(schema, text), name);
        return required ? [`${name} is missing`] : [];
      }),
    ];
  }

  function bodyProblems({ requestBody }, request: LoggedRequest): string[] {
    if (request.bodyBytes === 0) return requestBody?.required ? ['the body is missing'] : [];
    // twitter-api-v2 sends an empty object where there is nothing to say.
    if (!requestBody && request.body === '{}') return [];
    const type = request.headers['content-type']?.replace(/;.*/, '') ?? '';
    const schema = requestBody?.content[type]?.schema;
    if (!schema) return [`a body of type "${type}" is not taken`];
    return check(schema, type === 'application/json' ? JSON.parse(request.body) : formFields(request), 'body');
  }

  return (request: LoggedRequest): string[] => {
    const url = new URL(request.url, 'http://sandbox.invalid');
    const method = request.method.toLowerCase();
    const route = routes.find(({ path, pattern }) => spec.paths[path][method] && pattern.test(url.pathname));
    const operation = route && spec.paths[route.path][method];
    const problems = route
      ? [
          ...parameterProblems(operation, url, route.pattern.exec(url.pathname)?.groups ?? {}),
          ...bodyProblems(operation, request),
        ]
      : ['there is no such operation'];
    return problems.map((problem) => `${request.method} ${url.pathname}: ${problem} (${file})`);
  };
}

/** The log keeps only the start of a long body, so a segment index that follows the file is taken on trust. */
function formFields({ body, bodyBytes }: LoggedRequest) {
  const parts = body.matchAll(/^content-disposition: form-data; name="(\w+)".*\r\n(?:.+\r\n)*\r\n(.*)/gim);
  const fields = [...parts].map(([, name, value = '']) => [name, /^\d+$/.test(value) ? Number(value) : value]);
  return { ...(bodyBytes > 64 * 1024 && { segment_index: 0 }), ...Object.fromEntries(fields) };
}

let checkers: ReturnType<typeof open>[] | undefined;

/**
 * What is wrong with the requests to X's API by both of its OpenAPI files; nothing if they are valid. The files
 * disagree on the names of fields, and the older one has those that X's guides use. Neither describes signing in.
 */
export function xSpecProblems(requests: readonly LoggedRequest[]): string[] {
  const calls = requests.filter(({ service, url }) => service === 'twitter' && /^\/2\/(?!oauth2\/)/.test(url));
  if (calls.length === 0) return ['no request to the X API was logged'];
  checkers ??= [open('x-api.v2-2.159.json', () => false), open('x-api.v2.json', choosesFields)];
  return [...new Set(checkers.flatMap((problemsOf) => calls.flatMap(problemsOf)))];
}
