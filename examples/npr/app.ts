import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { extname } from 'node:path';
import { createBff } from 'cloakroom-bff/server';
import Koa from 'koa';
import { startStandIn, type StandIn } from './stand-in/index.js';

const FILES = new Map([
  ['/', 'index.html'],
  ['/app.js', 'app.js'],
  ['/style.css', 'style.css'],
]);

export interface Example {
  url: string;
  npr: StandIn;
  close(): Promise<void>;
}

/** Starts a TV app with its BFF, and a stand-in for NPR. */
export async function startExample(port: number): Promise<Example> {
  const server = createServer();
  await once(server.listen(port, '127.0.0.1'), 'listening');
  const url = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
  const npr = await startStandIn({ pollSeconds: 1 });
  const { clientId, clientSecret } = npr.state.settings;

  // For the real NPR, use your own client and leave out `settings`.
  const bff = createBff({
    publicUrl: url,
    secrets: [randomBytes(32).toString('base64url')],
    providers: { npr: { preset: 'npr', clientId, clientSecret, settings: { standIn: npr.url } } },
    apis: { '/npr': {} },
    store: 'memory',
  });

  const app = new Koa().use(bff.koa()).use((ctx) => {
    const file = FILES.get(ctx.path);
    if (!file) return;
    // Cookies belong to one host name, so `localhost` is sent to the address in `publicUrl`.
    if (ctx.hostname === 'localhost') return ctx.redirect(url + ctx.url);
    ctx.type = extname(file);
    ctx.body = readFileSync(new URL(`public/${file}`, import.meta.url));
  });
  server.on('request', app.callback());

  return {
    url,
    npr,
    async close() {
      await bff.close();
      server.close().closeAllConnections();
      await npr.close();
    },
  };
}
