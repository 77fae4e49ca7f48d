import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer, type Server } from 'node:http';
import type { AddressInfo } from 'node:net';
import { extname } from 'node:path';
import type { Middleware } from 'koa';

export async function listen(port: number): Promise<{ server: Server; url: string }> {
  const server = createServer();
  await once(server.listen(port, '127.0.0.1'), 'listening');
  return { server, url: `http://127.0.0.1:${(server.address() as AddressInfo).port}` };
}

/** Serves the pages. `files` maps each path to a file in `public/`. */
export function servePages(
  siteUrl: string,
  files: Record<string, string>,
  headers = {},
): Middleware {
  return (ctx) => {
    if (files[`${ctx.path}/`]) return ctx.redirect(`${ctx.path}/`);
    const file = files[ctx.path];
    if (!file) return;
    // Cookies belong to one host name, so `localhost` is sent to the address in `publicUrl`.
    if (ctx.hostname === 'localhost') return ctx.redirect(siteUrl + ctx.url);
    ctx.set(headers);
    ctx.type = extname(file);
    ctx.body = readFileSync(new URL(`public/${file}`, import.meta.url));
  };
}
