import type { IncomingMessage } from 'node:http';
import { CloakroomError } from '../../shared/errors.js';
import type { RequestContext } from '../flows/context.js';
import type { RequestContexts } from '../http/contexts.js';
import type { NodeRequest } from './node.js';
import { requestOf } from './web-request.js';

/** What a host has in hand when it asks who is calling. Next.js makes its `Headers` read-only. */
export type AnyRequest = NodeRequest | Request | Omit<Headers, 'append' | 'set' | 'delete'>;

export function contextOf(
  contexts: RequestContexts,
  given: AnyRequest,
): RequestContext | Promise<RequestContext> {
  const headers = isHeaders(given) ? given : isWebRequest(given) ? given.headers : undefined;
  // A server component or loader may run in a process that the browser never hears from.
  if (headers) return contexts.aside(requestOf(headers), { resident: false });
  if (isNodeRequest(given)) return contexts.aside(given);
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

/** Fastify's request and Koa's context pass too, having all that is read of one. */
function isNodeRequest(value: unknown): value is IncomingMessage {
  const req = Object(value) as Partial<IncomingMessage>;
  return typeof req.headers === 'object' && 'socket' in req;
}
