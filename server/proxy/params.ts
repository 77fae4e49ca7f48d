import type { IncomingHttpHeaders, IncomingMessage } from 'node:http';
import { CloakroomError } from '../../shared/errors.js';
import { hasBody, isFormType, parseFields, readBytes } from '../http/body.js';
import { pathOf } from '../http/paths.js';

/** Room for an attachment. Only these services' bodies are ever held in memory. */
const MAX_BODY_BYTES = 8 * 1024 * 1024;

export interface Outgoing {
  path: string;
  headers: IncomingHttpHeaders;
  body?: Buffer;
}

/**
 * For services that take their key as parameters. It goes in the body whenever the method has one,
 * to stay out of the service's access logs, and replaces whatever the page sent by the same name.
 */
export async function addParams(
  req: IncomingMessage,
  { path, headers }: Outgoing,
  params: Record<string, string>,
): Promise<Outgoing> {
  const query = withoutFields(path.slice(pathOf(path).length + 1), params);
  const form = new URLSearchParams(params).toString();
  const withQuery = (pairs: string[]): string =>
    pathOf(path) + (pairs.length > 0 ? `?${pairs.join('&')}` : '');
  if (!hasBody(req) && req.method !== 'POST') return { path: withQuery([...query, form]), headers };

  const sent = await readBytes(req, MAX_BODY_BYTES);
  const type = (sent.length > 0 && headers['content-type']) || 'application/x-www-form-urlencoded';
  const [body, contentType] = await merge(sent, type, params);
  return {
    path: withQuery(query),
    headers: { ...headers, 'content-type': contentType, 'content-length': `${body.length}` },
    body,
  };
}

/** Drops any header that repeats a key, as a redirect that keeps its query would. */
export function hideParams(headers: IncomingHttpHeaders, params: Record<string, string>): void {
  const spellings = Object.values(params).flatMap((value) => [value, encodeURIComponent(value)]);
  for (const [name, value] of Object.entries(headers)) {
    if (spellings.some((key) => String(value).includes(key))) Reflect.deleteProperty(headers, name);
  }
}

async function merge(
  sent: Buffer,
  type: string,
  params: Record<string, string>,
): Promise<[body: Buffer, contentType: string]> {
  if (isFormType(type)) {
    const pairs = withoutFields(sent.toString('latin1'), params);
    return [Buffer.from([...pairs, new URLSearchParams(params)].join('&'), 'latin1'), type];
  }
  if (/^application\/json/i.test(type)) {
    return [Buffer.from(JSON.stringify({ ...parseFields(sent.toString()), ...params })), type];
  }
  const form = await new Response(new Uint8Array(sent), { headers: { 'content-type': type } })
    .formData()
    .catch(() => undefined);
  if (!form) {
    const message = 'This API takes its key in the body, which must be JSON or a form.';
    throw new CloakroomError('invalid_request', message);
  }
  for (const [name, value] of Object.entries(params)) form.set(name, value);
  const encoded = new Response(form);
  return [Buffer.from(await encoded.arrayBuffer()), encoded.headers.get('content-type') ?? type];
}

/** The `name=value` pairs of a query or form, spelled as they came, less those that are ours. */
function withoutFields(text: string, params: Record<string, string>): string[] {
  return text.split('&').filter((pair) => {
    const [name] = new URLSearchParams(pair).keys();
    // `user[]` is `user` to PHP and Rails.
    return name !== undefined && !Object.hasOwn(params, name.replace(/\[.*/s, ''));
  });
}
