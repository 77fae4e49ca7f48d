import { z } from 'zod';
import { own } from '../base/data.js';
import type { Path, Report } from './json.js';
import { configSchema } from './schema.js';

export type Variables = Record<string, string | undefined>;

const VARIABLE = /\$\$\{|\$\{(?:([a-z_]\w*)\})?/gi;

export function variablesIn(text: string): string[] {
  return [...text.matchAll(VARIABLE)].flatMap(([, name]) => name ?? []);
}

/**
 * Replaces `${NAME}` in every string of a config. `$${` stands for a plain `${`. The result is
 * converted if the setting is a number, a boolean or a list.
 */
export function expand(
  value: unknown,
  variables: Variables,
  report: Report,
  path: Path = [],
): unknown {
  if (typeof value === 'string') {
    let valid = true;
    const fault = (problem: string): void => {
      valid = false;
      report(path, problem);
    };
    const text = expandString(value, variables, fault);
    const names = variablesIn(value);
    if (!valid || names.length === 0) return text;
    return convert(text, path, (wanted) => fault(`needs ${names.join(' and ')} to hold ${wanted}`));
  }
  if (typeof value !== 'object' || value === null) return value;
  const inner = (item: unknown, key: string | number): unknown =>
    expand(item, variables, report, [...path, key]);
  return Array.isArray(value)
    ? value.map(inner)
    : Object.fromEntries(Object.entries(value).map(([key, item]) => [key, inner(item, key)]));
}

function expandString(
  text: string,
  variables: Variables,
  report: (problem: string) => void,
): string {
  const expanded = text.replace(VARIABLE, (match, name?: string) => {
    if (match === '$${') return '${';
    if (!name) {
      report('has a "${" that is not a ${NAME}; write "$${" to mean those two characters');
      return match;
    }
    const value = own(variables, name);
    if (value === undefined) report(`needs ${name}, which is not set in the environment or .env`);
    else if (value === '' && match === text) report(`needs ${name}, which is empty`);
    return value ?? match;
  });
  // U+FFFD is the decoder's substitute for a byte from a legacy code page, which we cannot guess.
  if (expanded.includes('\ufffd')) report('holds text that is not UTF-8; save its file as UTF-8');
  // A private key has line breaks; colour codes and zero-width spaces come along with a paste.
  if (/(?![\r\n])[\p{Cc}\u200b\ufeff]/u.test(expanded)) report('holds an invisible character');
  return expanded;
}

type Schema = z.core.$ZodType;

const BOOLEANS = new Map([
  ['true', true],
  ['false', false],
  ['1', true],
  ['0', false],
]);

/**
 * Converts a variable's text to the type that the schema gives the setting at `path`. The text is
 * unchanged if the setting may be a string. If it fits no type, `refuse` gets the expected type.
 */
function convert(text: string, path: Path, refuse: (wanted: string) => void): unknown {
  const options = path.reduce(
    (schemas, key) => schemas.flatMap((schema) => childSchemas(schema, key)).flatMap(alternatives),
    [configSchema as Schema],
  );
  return convertTo(options, text, refuse);
}

function convertTo(options: Schema[], text: string, refuse: (wanted: string) => void): unknown {
  const takes = (type: string): boolean => options.some((option) => typeOf(option) === type);
  const list = options.find((option) => option instanceof z.ZodArray);
  const word = text.trim().toLowerCase();

  if (takes('string') || takes('unknown')) return text;
  if (takes('number') && /^-?\d+(\.\d+)?$/.test(word)) return Number(word);
  if (takes('boolean') && BOOLEANS.has(word)) return BOOLEANS.get(word);
  if (list) return toList(list.element, text.trim(), refuse);
  if (takes('number')) refuse('a number, in digits alone');
  else if (takes('boolean')) refuse('true or false');
  return text;
}

function toList(element: Schema, text: string, refuse: (wanted: string) => void): unknown {
  if (text.startsWith('[')) {
    try {
      return JSON.parse(text);
    } catch {
      refuse('a list: either items with commas between, or JSON with its double quotes');
      return text;
    }
  }
  const fits = (item: string): boolean => z.safeParse(element, item).success;
  // Scopes and origins are often separated by spaces, but a group's name may contain a space.
  const split = (item: string): string[] =>
    !fits(item) && item.split(/\s+/).every(fits) ? item.split(/\s+/) : [item];
  return text
    .split(/[,\n]/)
    .map((item) => item.trim())
    .filter(Boolean)
    .flatMap(split)
    .map((item) => convertTo(alternatives(element), item, refuse));
}

function childSchemas(schema: Schema, key: string | number): Schema[] {
  if (schema instanceof z.ZodArray) return [schema.element];
  if (schema instanceof z.ZodRecord) return [schema.valueType];
  if (!(schema instanceof z.ZodObject)) return [];
  return Object.hasOwn(schema.shape, key) ? [schema.shape[key]] : [];
}

/** A schema without its wrappers, such as `optional`, and a union as its members. */
function alternatives(schema: Schema): Schema[] {
  const { def } = schema._zod;
  if ('innerType' in def) return alternatives(def.innerType as Schema);
  if (schema instanceof z.ZodPipe) return alternatives(schema.in);
  if (schema instanceof z.ZodUnion) return schema.options.flatMap(alternatives);
  return [schema];
}

function typeOf({ _zod: { def, values } }: Schema): string {
  // A literal or an enum.
  return values ? typeof [...values][0] : def.type;
}
