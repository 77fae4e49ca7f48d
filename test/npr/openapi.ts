import { Ajv } from 'ajv';
import { JSDOM } from 'jsdom';
import type { Call } from '../../examples/npr/stand-in/index.js';

/* eslint-disable-next-line @typescript-eslint/no-explicit-any -- someone else's JSON, read freely */
type Json = any;

export interface Exchange {
  /** The origin that the call would have gone to. */
  server: string;
  request: Call;
  reply: { status: number; headers: Record<string, unknown>; body: string };
}

const formats = {
  'date-time': /^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d+)?(Z|[+-]\d\d:\d\d)$/,
  uri: (text: string) => URL.canParse(text),
  email: /@/,
  ...Object.fromEntries(['int32', 'int64', 'float', 'password'].map((name) => [name, true])),
};
const strict = new Ajv({ strict: false, allErrors: true, formats });
/** For forms, queries, headers and XML, in which every value is text. */
const coercing = new Ajv({ strict: false, allErrors: true, formats, coerceTypes: 'array' });

/** Holds exchanges to a set of OpenAPI 3.0 descriptions. */
export class Descriptions {
  readonly #operations: Json[];

  constructor(documents: Json[]) {
    this.#operations = documents.flatMap((document) =>
      Object.entries<Json>(inline(document.paths, document)).flatMap(([path, methods]) =>
        Object.entries<Json>(methods).map(([method, operation]) => ({
          ...operation,
          key: `${method.toUpperCase()} ${document.servers[0].url}`,
          pattern: new RegExp(`^${path.replace(/\{(\w+)\}/g, '(?<$1>[^/]+)')}$`),
        })),
      ),
    );
  }

  get operationIds(): string[] {
    return this.#operations.map(({ operationId }) => operationId);
  }

  check({ server, request, reply }: Exchange): { operationId?: string; problems: string[] } {
    const { pathname, searchParams } = new URL(request.url, server);
    const operation = this.#operations.find(
      ({ key, pattern }) => key === `${request.method} ${server}` && pattern.test(pathname),
    );
    if (!operation)
      return { problems: [`${request.method} ${server}${pathname} is not described`] };

    const { operationId, parameters = [], requestBody, responses } = operation;
    const given = {
      path: operation.pattern.exec(pathname).groups ?? {},
      query: Object.fromEntries(searchParams),
      header: request.headers,
    };
    const problems = Object.entries(given).flatMap(([place, values]) =>
      checkValues(
        place,
        values,
        parameters.filter((parameter: Json) => parameter.in === place),
      ),
    );
    if (request.body || requestBody?.required) {
      problems.push(...checkBody('request', request, requestBody?.content));
    }

    const response = responses[reply.status];
    if (response) {
      const headers = Object.entries<Json>(response.headers ?? {});
      const described = headers.map(([name, header]) => ({ ...header, name }));
      problems.push(...checkValues('reply header', reply.headers, described));
      if (reply.body || response.content)
        problems.push(...checkBody('reply', reply, response.content));
    } else {
      problems.push(`status ${reply.status} is not described`);
    }
    return { operationId, problems: problems.map((problem) => `${operationId}: ${problem}`) };
  }
}

function checkValues(place: string, values: object, parameters: Json[]): string[] {
  const isHeader = place.endsWith('header');
  const nameOf = ({ name }: Json) => (isHeader ? name.toLowerCase() : name);
  return validate(
    coercing,
    place,
    { ...values },
    {
      properties: Object.fromEntries(parameters.map((each) => [nameOf(each), each.schema])),
      required: parameters.filter(({ required }) => required).map(nameOf),
      additionalProperties: isHeader,
    },
  );
}

function checkBody(
  what: string,
  { headers, body }: Omit<Exchange['reply'], 'status'>,
  content: Json = {},
) {
  const type = String(headers['content-type']).replace(/;.*/, '');
  const schema = content[type]?.schema;
  if (!schema) return [`${what} type ${type} is not described`];
  if (type.endsWith('json')) return validate(strict, what, JSON.parse(body), schema);
  if (type.endsWith('urlencoded')) {
    const form = Object.fromEntries(new URLSearchParams(body));
    return validate(coercing, what, form, { ...schema, additionalProperties: false });
  }
  const root = new JSDOM(body, { contentType: 'text/xml' }).window.document.documentElement;
  if (root.tagName !== schema.xml?.name) return [`${what} has the root ${root.tagName}`];
  return validate(coercing, what, fromXml(root), schema);
}

function validate(ajv: Ajv, what: string, value: unknown, schema: object): string[] {
  if (ajv.validate(schema, value)) return [];
  return (ajv.errors ?? []).map(({ instancePath, message, params }) =>
    `${what}${instancePath} ${message} ${params.additionalProperty ?? ''}`.trim(),
  );
}

function fromXml(element: Element): unknown {
  if (element.children.length + element.attributes.length === 0) return element.textContent;
  return Object.fromEntries([
    ...[...element.attributes].map(({ name, value }) => [name, value]),
    ...[...element.children].map((child) => [child.tagName, fromXml(child)]),
  ]);
}

/** Replaces each `$ref` with what it points to. */
function inline(node: Json, document: Json): Json {
  if (Array.isArray(node)) return node.map((item) => inline(item, document));
  if (typeof node !== 'object' || !node) return node;
  if (node.$ref) {
    const steps: string[] = node.$ref.split('/').slice(1);
    return inline(
      steps.reduce((parent, step) => parent[step], document),
      document,
    );
  }
  return Object.fromEntries(
    Object.entries(node).map(([key, value]) => [key, inline(value, document)]),
  );
}
