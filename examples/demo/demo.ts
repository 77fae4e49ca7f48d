import { randomBytes } from 'node:crypto';
import { createBff, type Bff, type BffConfig } from 'cloakroom-bff/server';
import { startTestProvider } from 'cloakroom-bff/testing';
import Koa from 'koa';
import { createApi } from './api.js';
import { listen, servePages } from './site.js';

const FILES = {
  '/': 'index.html',
  '/app.js': 'app.js',
  '/style.css': 'style.css',
  '/icon.svg': 'icon.svg',
  '/devices.js': 'devices.js',
  '/tv/': 'tv.html',
  '/paired/': 'tv.html',
  '/tv-app.js': 'tv-app.js',
};
const STRICT_CSP = { 'content-security-policy': "default-src 'self'" };

/** Starts a site with its BFF, and stand-ins for the two things that a real site already has. */
export async function startDemo(port: number): Promise<{ url: string; close(): Promise<void> }> {
  const site = await listen(port);
  const api = await listen(0);
  const provider = await startTestProvider();
  api.server.on('request', createApi(provider.config.issuer).callback());

  // This is the whole integration.
  const config: BffConfig = {
    publicUrl: site.url,
    secrets: [randomBytes(32).toString('base64url')],
    providers: { demo: provider.config },
    apis: {
      '/api': { target: api.url },
      '/api/hours': { target: `${api.url}/hours`, credential: 'optional' },
      '/api/admin': { target: `${api.url}/admin`, allow: { groups: ['admin'] } },
    },
    store: 'memory',
    logger: 'warn',
  };

  // A real TV has a browser of its own. Here each is a tab, so each needs a cookie of its own.
  const tv = (name: string, more?: Partial<BffConfig>): Bff =>
    createBff({
      ...config,
      ...more,
      basePath: `/${name}/auth`,
      apis: { [`/${name}/api`]: { target: api.url } },
      session: { cookieName: name },
    });
  const bffs = [
    createBff(config),
    tv('tv'),
    // As for a provider with no device grant: the BFF issues the code, and shows the phone's pages.
    tv('paired', {
      providers: { demo: { ...provider.config, deviceLogin: 'paired' } },
      pairing: { path: '/link' },
    }),
  ];

  const app = new Koa();
  for (const bff of bffs) app.use(bff.koa());
  site.server.on('request', app.use(servePages(site.url, FILES, STRICT_CSP)).callback());

  return {
    url: site.url,
    async close() {
      await Promise.all(bffs.map((bff) => bff.close()));
      await provider.close();
      for (const { server } of [site, api]) server.close().closeAllConnections();
    },
  };
}
