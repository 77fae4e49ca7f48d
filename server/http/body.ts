import type { IncomingMessage } from 'node:http';
import type { RawBodyError } from 'raw-body';
import { CloakroomError } from '../../shared/errors.js';
import { onDemand } from '../base/on-demand.js';
import { streamOf } from './http2.js';

/** For a body that is read into memory. A streamed body has no time limit. */
const BODY_TIMEOUT = 120_000;

export type Fields = Record<string, unknown>;

/** Bodies that a host Koa app had parsed before the BFF saw the request. */
export const hostBodies = new WeakMap<IncomingMessage, unknown>();

export function hasBody(req: IncomingMessage): boolean {
  const length = req.headers['content-length'];
  if (length !== undefined && Number(length) > 0) return true;
  if ('transfer-encoding' in req.headers) return true;
  // HTTP/2 needs no header to announce a body.
  return length === undefined && streamOf(req)?.endAfterHeaders === false;
}

/** Waiting for a body that another middleware has read would hang the call. */
export function assertUnread(req: IncomingMessage): void {
  if (!req.readableDidRead) return;
  throw new CloakroomError(
    'body_consumed',
    'Another middleware has read the request body. Mount Cloakroom before any body parser: ' +
      "in Fastify, as the app's or the route's onRequest hook.",
  );
}

export async function readBytes(req: IncomingMessage, limit: number): Promise<Buffer> {
  assertUnread(req);
  if (req.readableEnded) return Buffer.alloc(0);
  const getRawBody = onDemand.rawBody();
  const stalled = setTimeout(() => req.destroy(), BODY_TIMEOUT);
  try {
    return await getRawBody(req, { limit, length: req.headers['content-length'] });
  } catch (error) {
    // The rest is thrown away as it comes, so that the sender gets to read our answer.
    req.resume();
    if ((error as RawBodyError).type === 'entity.too.large') {
      throw new CloakroomError('too_large', `The request body is over ${limit} bytes.`);
    }
    throw new CloakroomError('invalid_request', 'The request body did not arrive whole.');
  } finally {
    clearTimeout(stalled);
  }
}

/** The fields of a JSON or form body; none if there is no body. */
export async function readFields(req: IncomingMessage, limit: number): Promise<Fields> {
  if (!hasBody(req)) return {};
  const parsed = hostBodies.get(req) ?? (req as { body?: unknown }).body;
  if (req.readableDidRead && isFields(parsed)) return parsed;

  const text = new TextDecoder().decode(await readBytes(req, limit));
  // `curl -d '{...}'` labels JSON as a form, and no form that we take starts with a brace.
  const isForm = isFormType(req.headers['content-type']) && !text.startsWith('{');
  return isForm || !text ? Object.fromEntries(new URLSearchParams(text)) : parseFields(text);
}

export function isFormType(contentType = ''): boolean {
  return /^application\/x-www-form-urlencoded/i.test(contentType);
}

export function parseFields(json: string): Fields {
  try {
    const value: unknown = JSON.parse(json);
    if (isFields(value)) return value;
  } catch {
    // The parser's own message quotes the body, which may hold a key.
  }
  throw new CloakroomError('invalid_request', 'The request body must be a JSON object.');
}

/** An optional text field of a body or a query. Empty counts as absent. */
export function textField(fields: Fields, name: string): string | undefined {
  const value = fields[name] ?? '';
  if (typeof value === 'string') return value || undefined;
  throw new CloakroomError('invalid_request', `"${name}" must be one string.`);
}

function isFields(value: unknown): value is Fields {
  return Object.prototype.toString.call(value) === '[object Object]';
}
