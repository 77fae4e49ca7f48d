import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { createServer, type Server } from 'node:http';
import type { AddressInfo } from 'node:net';
import { createBff } from 'cloakroom-bff/server';
import Koa from 'koa';
import { createApi } from './api.js';
import { createProvider } from './provider.js';
import { servePages } from './site.js';

async function listen(port: number): Promise<{ server: Server; url: string }> {
  const server = createServer();
  await once(server.listen(port, '127.0.0.1'), 'listening');
  return { server, url: `http://127.0.0.1:${(server.address() as AddressInfo).port}` };
}

const randomSecret = (): string => randomBytes(32).toString('base64url');

/** Starts a site with its BFF, and stand-ins for the two things that a real site already has. */
export async function startDemo(port: number): Promise<{ url: string; close(): Promise<void> }> {
  const site = await listen(port);
  const id = await listen(0);
  const api = await listen(0);

  const client = { clientId: 'demo', clientSecret: randomSecret() };
  const provider = createProvider(id.url, { ...client, siteUrl: site.url });
  id.server.on('request', provider.callback());
  api.server.on('request', createApi(provider).callback());

  // This is the whole integration.
  const bff = createBff({
    publicUrl: site.url,
    secrets: [randomSecret()],
    providers: { demo: { issuer: id.url, ...client, scopes: ['openid', 'profile', 'email'] } },
    apis: { '/api': { target: api.url } },
    store: 'memory',
    logger: 'warn',
  });
  site.server.on('request', new Koa().use(bff.koa()).use(servePages(site.url)).callback());

  return {
    url: site.url,
    async close() {
      await bff.close();
      for (const { server } of [site, id, api]) server.close().closeAllConnections();
    },
  };
}
