import { ServerResponse, type IncomingHttpHeaders, type IncomingMessage } from 'node:http';
import type { Socket } from 'node:net';
import { pipeline, type Duplex } from 'node:stream';

/** The reply to a WebSocket handshake: an ordinary one, so that it takes the ordinary path. */
export class HandshakeResponse extends ServerResponse {
  constructor(req: IncomingMessage, socket: Duplex, head: Buffer) {
    super(req);
    // Node has let go of this socket, its error handler included. Closing follows by itself.
    socket.on('error', () => {});
    socket.unshift(head);
    this.shouldKeepAlive = false;
    this.assignSocket(socket as Socket);
    this.on('finish', () => (socket as Socket).destroySoon());
  }
}

export function isWebSocket({ method, headers }: IncomingMessage): boolean {
  return method === 'GET' && headers.upgrade?.toLowerCase() === 'websocket';
}

/** The reply that Node has given this connection to, until that is finished. */
export function replyOn(socket: Duplex): ServerResponse | undefined {
  return (socket as { _httpMessage?: ServerResponse | null })._httpMessage ?? undefined;
}

/** Completes the handshake, then passes bytes both ways until either side closes. */
export function tunnel(res: ServerResponse, headers: IncomingHttpHeaders, api: Duplex): void {
  const browser = res.req.socket;
  res.writeHead(101, { ...headers, connection: 'Upgrade', upgrade: 'websocket' }).flushHeaders();
  browser.setNoDelay(true);
  // It is both ends of the pipeline, whose listeners with those of TLS pass Node's warning mark.
  browser.setMaxListeners(20);
  pipeline(browser, api, browser, () => {
    browser.destroy();
    api.destroy();
  });
}
