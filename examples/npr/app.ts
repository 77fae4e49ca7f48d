import { randomBytes } from 'node:crypto';
import { createBff } from 'cloakroom-bff/server';
import Koa from 'koa';
import { listen, servePages } from './site.js';
import { startStandIn, type StandIn } from './stand-in/index.js';

const FILES = { '/': 'index.html', '/app.js': 'app.js', '/style.css': 'style.css' };

export interface Example {
  url: string;
  npr: StandIn;
  close(): Promise<void>;
}

/** Starts a TV app with its BFF, and a stand-in for NPR. */
export async function startExample(port: number): Promise<Example> {
  const { server, url } = await listen(port);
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

  const app = new Koa().use(bff.koa()).use(servePages(url, FILES));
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
