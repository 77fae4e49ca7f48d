// Where `node:http2`'s compatibility API differs from `node:http` in ways that matter here.
import type { IncomingHttpHeaders, IncomingMessage, ServerResponse } from 'node:http';
import type { ServerHttp2Stream } from 'node:http2';
import { Socket } from 'node:net';

/** Gives `undefined` unless the request or reply is HTTP/2. */
export function streamOf(message: IncomingMessage | ServerResponse): ServerHttp2Stream | undefined {
  return (message as { stream?: ServerHttp2Stream }).stream;
}

export function isGone(res: ServerResponse): boolean {
  return (streamOf(res) ?? res).destroyed || queuedOn(res)?.destroyed === true;
}

/** The connection of a pipelined reply that awaits its turn. Node never closes such a reply. */
export function queuedOn(res: ServerResponse): Socket | undefined {
  return res.socket === null && res.req.socket instanceof Socket ? res.req.socket : undefined;
}

/** Aborts a reply, so that the browser knows the body is incomplete. HTTP/2 needs an error for that. */
export function cutOff(res: ServerResponse): void {
  res.destroy(streamOf(res) && new Error('The reply was cut off.'));
}

/** Joins repeated headers, on many of which Node throws. An API and its gateway may both set one. */
export function inSingleLines(headers: IncomingHttpHeaders): IncomingHttpHeaders {
  for (const [name, value] of Object.entries(headers)) {
    if (Array.isArray(value)) headers[name] = [...new Set(value)].join(', ');
  }
  return headers;
}
