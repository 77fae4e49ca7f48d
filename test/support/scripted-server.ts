import { once } from 'node:events';
import {
  createServer,
  type IncomingHttpHeaders,
  type IncomingMessage,
  type ServerResponse,
} from 'node:http';
import type { AddressInfo } from 'node:net';
import { text } from 'node:stream/consumers';

/* eslint-disable @typescript-eslint/no-explicit-any -- tests reach freely into replies */
export interface Reply {
  status?: number;
  headers?: Record<string, string>;
  /** A string is sent as it is, and anything else as JSON. */
  body?: any;
}

export interface Call {
  endpoint: string;
  method: string;
  url: string;
  /** The query and the body, form or JSON, together. */
  params: Record<string, string>;
  headers: IncomingHttpHeaders;
  at: number;
}

/** Returning nothing lets the usual reply go out, unless the handler has used `res` itself. */
export type Interceptor = (
  call: Call & { req: IncomingMessage; res: ServerResponse; proceed(): Promise<Reply> },
) => Reply | undefined | Promise<Reply | undefined>;

/** A loopback server that records each call, and lets a test come between it and its answer. */
export async function startScriptedServer(
  nameOf: (path: string) => string,
  answer: (call: Call) => Reply,
) {
  const calls: Call[] = [];
  const interceptors = new Set<{ endpoint: string; handler: Interceptor }>();

  async function serve(req: IncomingMessage, res: ServerResponse) {
    const url = new URL(req.url ?? '/', 'http://127.0.0.1');
    const body = await text(req);
    const json = body && req.headers['content-type']?.includes('json');
    const call: Call = {
      endpoint: nameOf(url.pathname),
      method: req.method ?? 'GET',
      url: req.url ?? '/',
      params: {
        ...Object.fromEntries(url.searchParams),
        ...(json ? JSON.parse(body) : Object.fromEntries(new URLSearchParams(body))),
      },
      headers: req.headers,
      at: Date.now(),
    };
    calls.push(call);

    // The newest interceptor is asked first, and proceeds to the one before it.
    const chain = [...interceptors].filter(({ endpoint }) => endpoint === call.endpoint);
    const run = async (depth: number): Promise<Reply> => {
      const link = chain[depth];
      if (!link) return answer(call);
      let usual: Promise<Reply> | undefined;
      const proceed = () => (usual ??= run(depth - 1));
      const reply = await link.handler({ ...call, req, res, proceed });
      return reply ?? (res.headersSent || res.destroyed ? {} : proceed());
    };
    const reply = await run(chain.length - 1);
    if (res.headersSent || res.destroyed) return;

    const raw = typeof reply.body === 'string' || reply.body === undefined;
    if (!raw) res.setHeader('content-type', 'application/json');
    res.writeHead(reply.status ?? 200, reply.headers);
    res.end(raw ? reply.body : JSON.stringify(reply.body));
  }

  const server = createServer((req, res) => {
    // No socket is kept, so that none is found dead after `restart`.
    res.setHeader('connection', 'close');
    serve(req, res).catch((error) => {
      if (!res.headersSent) res.writeHead(500);
      res.end(String(error));
    });
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const { port } = server.address() as AddressInfo;

  async function stop() {
    if (!server.listening) return;
    const closed = once(server.close(), 'close');
    server.closeAllConnections();
    await closed;
  }

  return {
    origin: `http://127.0.0.1:${port}`,
    calls,
    count: (endpoint: string, grantType?: string) =>
      calls.filter(
        (call) =>
          call.endpoint === endpoint && (!grantType || call.params.grant_type === grantType),
      ).length,
    intercept(endpoint: string, handler: Interceptor) {
      const link = { endpoint, handler };
      interceptors.add(link);
      return () => void interceptors.delete(link);
    },
    stop,
    async restart() {
      await stop();
      await once(server.listen(port, '127.0.0.1'), 'listening');
    },
  };
}
