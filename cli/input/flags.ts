import type { OperationInfo } from '../../core/index.js';
import { kebab } from '../terminal/text.js';

export type Schema = OperationInfo['input'];

/** How the words after a flag become a value. */
export type FlagKind = 'text' | 'number' | 'switch' | 'time' | 'file' | 'pair' | 'json' | 'body' | 'body-file';

/** A command-line flag that stands for one field of a JSON Schema. */
export interface Flag {
  name: string;
  /** Where its value goes in the input. */
  path: readonly string[];
  kind: FlagKind;
  repeats: boolean;
  /** It sets this field of the file given last at `path`, as `--alt` does after `--media`. */
  fileField?: string;
  choices?: readonly string[] | undefined;
  description: string;
}

// What the file's own flag stands for.
const FILE_SOURCE_FIELDS = ['path', 'content', 'encoding'];
const MAX_NESTING = 2;

const isSchema = (value: unknown): value is Schema =>
  typeof value === 'object' && value !== null && !Array.isArray(value);

const branchesOf = (schema: Schema): Schema[] => {
  const inner = (schema.anyOf ?? schema.oneOf)?.filter(isSchema);
  return inner ? inner.flatMap(branchesOf) : [schema];
};

const propertiesOf = (schema: Schema): [string, Schema][] =>
  Object.entries(schema.properties ?? {}).flatMap(([key, value]): [string, Schema][] =>
    isSchema(value) ? [[key, value]] : [],
  );

/** The shapes that one value may have: for a list, those of its items too. */
const shapesOf = (schema: Schema): Schema[] =>
  branchesOf(schema).flatMap((branch) => {
    const items: unknown = branch.items;
    return isSchema(items) ? branchesOf(items) : [branch];
  });

export const hasKeyword = (schema: Schema, keyword: string): boolean =>
  branchesOf(schema).some((branch) => branch[keyword] || propertiesOf(branch).some(([, field]) => field[keyword]));

function kindOf(schema: Schema, shapes: Schema[]): FlagKind {
  const is = (type: string): boolean => shapes.some((shape) => [shape.type].flat().some((own) => own === type));
  if (shapes.some((shape) => shape['x-file'])) return 'file';
  if (shapes.some((shape) => shape.format === 'date-time')) return 'time';
  if (is('string')) return schema['x-body'] ? 'body' : 'text';
  if (is('integer') || is('number')) return 'number';
  if (is('boolean')) return 'switch';
  return shapes.every((shape) => isSchema(shape.additionalProperties) && !shape.properties) ? 'pair' : 'json';
}

function flagsOfField(schema: Schema, path: string[], name: string): Flag[] {
  const shapes = shapesOf(schema);
  const kind = kindOf(schema, shapes);
  const isList = branchesOf(schema).some(({ type }) => type === 'array');
  const choices = shapes.every((shape) => shape.enum) ? shapes.flatMap((shape) => shape.enum ?? []) : undefined;
  const preset = ['string', 'number'].includes(typeof schema.default) ? ` (default: ${schema.default})` : '';
  const description = (schema.description ?? '') + preset;
  const flag: Flag = { name, path, kind, repeats: isList || kind === 'pair', description };
  const fields = shapes.flatMap(propertiesOf);
  if (kind === 'body') {
    const fromFile = `Read --${name} from a file, or - for stdin`;
    return [flag, { ...flag, name: `${name}-file`, kind: 'body-file', description: fromFile }];
  }
  if (kind === 'file' && isList) {
    const details = fields.filter(([key]) => !FILE_SOURCE_FIELDS.includes(key));
    const detail = ([key, field]: [string, Schema]): Flag => ({
      ...flag,
      name: kebab(key),
      fileField: key,
      kind: kindOf(field, shapesOf(field)),
      description: `${field.description ?? `The ${kebab(key).replaceAll('-', ' ')}`} (for the preceding --${name})`,
    });
    return [flag, ...details.map(detail)];
  }
  if (kind === 'json' && !isList && fields.length > 0 && path.length < MAX_NESTING) {
    return fields.flatMap(([key, field]) => {
      const described = { description: [schema.description, key].filter(Boolean).join(': '), ...field };
      return flagsOfField(described, [...path, key], `${name}-${flagName(key, field)}`);
    });
  }
  return [{ ...flag, choices: choices && [...new Set(choices.map(String))] }];
}

const flagName = (key: string, schema: Schema): string =>
  typeof schema['x-flag'] === 'string' ? schema['x-flag'] : kebab(key);

/** A field whose name the command itself has `reserved` gets `input-` in front. */
export function flagsOf(schema: Schema, reserved: readonly string[]): Flag[] {
  const all = branchesOf(schema)
    .flatMap(propertiesOf)
    .flatMap(([key, field]) => flagsOfField(field, [key], flagName(key, field)));
  const fields = all.filter((flag) => !flag.fileField);
  return all
    .filter((flag) => !flag.fileField || !fields.some(({ name }) => name === flag.name))
    .map((flag) => (reserved.includes(flag.name) ? { ...flag, name: `input-${flag.name}` } : flag));
}
