import type { EventEmitter } from 'node:events';
import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Http2ServerRequest, Http2ServerResponse } from 'node:http2';
import type { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import onHeaders from 'on-headers';
import { CloakroomError } from '../../shared/errors.js';
import { keepPrivate, keepUnstored } from '../http/caching.js';
import { sendError } from '../http/errors.js';
import { isGone } from '../http/http2.js';
import { isEventStream } from '../http/streams.js';
import { HandshakeResponse, isWebSocket, replyOn } from '../proxy/websocket.js';
import type { Guard } from '../routes/protect/guards.js';
import type { Router } from './router.js';

/** HTTP/2's pair does the work of the other, but for what `http/http2.ts` lists. */
export type NodeRequest = IncomingMessage | Http2ServerRequest;
export type NodeResponse = ServerResponse | Http2ServerResponse;

/** The handshakes that a guard has let through, and that are on their way to the host again. */
const admitted = new WeakSet<IncomingMessage>();

/** For Express, Connect, `node:http` or `node:http2`. */
export function serveNode(
  router: Router,
  req: IncomingMessage,
  res: ServerResponse,
  next?: () => void,
): void {
  const answer = router.find(req);
  if (answer) return res.headersSent ? undefined : answer(req, res);
  carryCookies(router, res);
  const pass = next ?? (() => notFound(res));
  const guard = router.guardFor(req);
  if (!guard) return void pass();
  passGuard(guard, req, res)
    .then((passed) => passed && pass())
    .catch((error) => router.fail(res, error));
}

export function notFound(res: ServerResponse): void {
  sendError(res, new CloakroomError('not_found', 'Nothing is served at this path.'));
}

/** For a reply of the host's own. The first listener runs last, so call this before `passGuard`. */
export function carryCookies({ syncCookies }: Router, res: ServerResponse): void {
  if (syncCookies) onHeaders(res, () => syncCookies(res) && keepUnstored(res));
}

/** If the host may answer, sees to it that the answer stays this user's, and ends with their access. */
export async function passGuard(
  guard: Guard,
  req: IncomingMessage,
  res: ServerResponse,
): Promise<boolean> {
  // The host may have answered before or during the wait, as by a timeout of its own.
  if (res.headersSent || !(await guard.admit(req, res)) || res.headersSent) return false;
  onHeaders(res, () => {
    keepPrivate(res);
    // One that has closed already would never say so, and be watched for ever.
    if (isEventStream(res.getHeader('content-type')) && !isGone(res)) guard.watch(req, res);
  });
  return true;
}

export function serveUpgrade(
  router: Router,
  req: IncomingMessage,
  socket: Duplex,
  head: Buffer,
): boolean {
  if (!isWebSocket(req) || admitted.has(req)) return false;
  const answer = router.find(req, { apisOnly: true });
  const guard = answer ? undefined : router.guardFor(req);
  if (!answer && !guard) return false;
  // A handshake behind an unanswered request would have two replies share the connection.
  if (replyOn(socket)) socket.destroy();
  else if (guard) void guardUpgrade(router, guard, req, socket, head);
  else answer?.(req, new HandshakeResponse(req, socket, head));
  return true;
}

/** The host wants its yes or no at once, so a handshake that passes is announced to it afresh. */
async function guardUpgrade(
  router: Router,
  guard: Guard,
  req: IncomingMessage,
  socket: Duplex,
  head: Buffer,
): Promise<void> {
  const res = new HandshakeResponse(req, socket, Buffer.alloc(0));
  try {
    if (!(await guard.admit(req, res, { setsCookies: false })) || socket.destroyed) return;
    res.detachSocket(socket as Socket);
    admitted.add(req);
    guard.watch(req, socket);
    const { server } = socket as Duplex & { server?: EventEmitter };
    if (!server?.emit('upgrade', req, socket, head)) socket.destroy();
  } catch (error) {
    socket.destroy();
    router.fail(res, error);
  }
}
