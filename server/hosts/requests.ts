import type { IncomingMessage } from 'node:http';
import { CloakroomError } from '../../shared/errors.js';
import type { RequestContext } from '../flows/context.js';
import type { RequestContexts } from '../http/contexts.js';
import type { NodeRequest } from './node.js';
import { requestOf } from './web-request.js';

/** The forms in which a host can pass a request. Next.js makes its `Headers` read-only. */
export type AnyRequest = NodeRequest | Request | Omit<Headers, 'append' | 'set' | 'delete'>;

export function contextOf(
  contexts: RequestContexts,
  given: AnyRequest,
): RequestContext | Promise<RequestContext> {
  const headers = isHeaders(given) ? given : isWebRequest(given) ? given.headers : undefined;
  // A server component or loader may run in a process that the browser never hears from.
  if (headers) return contexts.of(requestOf(headers), 'unknown');
  if (isNodeRequest(given)) return contexts.of(given, 'a later reply');
  throw new CloakroomError(
    'invalid_request',
    'bff.session, bff.requireUser and bff.accessToken take a Node request, a Request or Headers: such as ' +
      '"await headers()" in Next.js, event.request in SvelteKit or c.req.raw in Hono.',
  );
}

// Frameworks bring classes of their own, so none of these can use `instanceof`.

export function isWebRequest(value: unknown): value is Request {
  const { url, headers } = Object(value) as Partial<Request>;
  return typeof url === 'string' && isHeaders(headers);
}

function isHeaders(value: unknown): value is Headers {
  const headers = Object(value) as Partial<Headers> & { [Symbol.toStringTag]?: string };
  return typeof headers.getSetCookie === 'function' || headers[Symbol.toStringTag] === 'Headers';
}

/** Fastify's request and Koa's context pass too, since they have every field that is read. */
function isNodeRequest(value: unknown): value is IncomingMessage {
  const req = Object(value) as Partial<IncomingMessage>;
  return typeof req.headers === 'object' && 'socket' in req;
}
