import { once } from 'node:events';
import { createServer, type IncomingHttpHeaders } from 'node:http';
import type { AddressInfo } from 'node:net';
import Router from '@koa/router';
import escape from 'escape-html';
import Koa, { type Context } from 'koa';
import getRawBody from 'raw-body';
import { consentRoutes } from './consent.js';
import { document, Refusal } from './http.js';
import { identityRoutes } from './identity.js';
import { listeningRoutes } from './listening.js';
import { ADS_PATH, sponsorshipRoutes, vast } from './sponsorship.js';
import { randomToken, State, type Settings } from './state.js';
import { stationRoutes } from './stations.js';
import { tokenRoutes } from './tokens.js';

const AUTHORIZATION_PATH = /^\/v2\/(authorize|device|token)/;

/** One request as it arrived. */
export interface Call {
  method: string;
  url: string;
  headers: IncomingHttpHeaders;
  body: string;
}

export interface StandIn {
  url: string;
  state: State;
  /** Wraps each call, to watch it, delay it, or throw a `Refusal` in place of its answer. */
  intercept(call: Call, proceed: () => Promise<void>, ctx: Context): Promise<void>;
  close(): Promise<void>;
}

/**
 * All of NPR's hosts on one loopback port, which is where the preset's `standIn` setting sends
 * them. It refuses whatever NPR does not document, so standard OAuth fails here as it might there.
 */
export async function startStandIn(settings: Partial<Settings> = {}): Promise<StandIn> {
  const state = new State({
    clientId: 'stand-in-client',
    clientSecret: randomToken(),
    redirectUris: [],
    grants: [],
    refreshTokens: true,
    tokenSeconds: 14 * 86_400,
    pollSeconds: 5,
    dailyLimit: 10_000,
    ...settings,
  });

  const router = new Router({ sensitive: true, strict: true });
  consentRoutes(router, state);
  tokenRoutes(router, state);
  identityRoutes(router, state);
  listeningRoutes(router, state);
  stationRoutes(router, state);
  sponsorshipRoutes(router, state);

  const app = new Koa()
    .use(async (ctx, next) => {
      const body = await getRawBody(ctx.req, { limit: '1mb', encoding: true });
      ctx.state.body = body;
      const call = { method: ctx.method, url: ctx.url, headers: ctx.headers, body };
      const proceed = () => next().catch((error: unknown) => refuse(ctx, error));
      await standIn.intercept(call, proceed, ctx).catch((error: unknown) => refuse(ctx, error));
    })
    .use(router.routes())
    .use(() => Promise.reject(new Refusal(404, 'No such operation')));

  const server = createServer(app.callback());
  server.keepAliveTimeout = 120_000;
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const standIn: StandIn = {
    url: `http://127.0.0.1:${(server.address() as AddressInfo).port}`,
    state,
    intercept: (_call, proceed) => proceed(),
    async close() {
      server.close().closeAllConnections();
      await once(server, 'close');
    },
  };
  return standIn;
}

/** NPR has three ways to word an error. */
function refuse(ctx: Context, error: unknown): void {
  if (!(error instanceof Refusal)) throw error;
  const { status, type, message } = error;
  ctx.status = status;
  if (status === 503) ctx.set('retry-after', new Date(Date.now() + 30_000).toISOString());

  if (AUTHORIZATION_PATH.test(ctx.path)) {
    ctx.body = { type, message };
  } else if (ctx.path === ADS_PATH) {
    ctx.type = 'application/xml';
    ctx.body = vast(`<error>${escape(message)}</error>`);
  } else {
    ctx.body = { ...document(ctx.href), errors: [{ code: status, text: message }] };
  }
}
