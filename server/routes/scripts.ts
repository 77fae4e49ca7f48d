import { createHash } from 'node:crypto';
import { gzipSync } from 'node:zlib';
import type Router from '@koa/router';
import { onDemand } from '../base/on-demand.js';
import { isWorkerd } from '../base/runtime.js';

const SCRIPTS = ['sdk.js', 'tv.js', 'npr.js'];

interface Script {
  plain: Buffer;
  gzipped: Buffer;
  etag: string;
}

/** The script-tag builds: the only cacheable answers, and the same for everyone. */
export function scriptRoutes(router: Router): void {
  for (const name of SCRIPTS) {
    let script: Script | undefined;
    router.get(`/${name}`, (ctx) => {
      script ??= load(name);
      ctx.status = 200;
      ctx.type = 'text/javascript';
      ctx.etag = script.etag;
      // The host app's middleware may have put a cookie of its own on this reply.
      const reach = ctx.res.hasHeader('set-cookie') ? 'private' : 'public';
      ctx.set({ 'cache-control': `${reach}, max-age=300`, vary: 'Accept-Encoding, Origin' });
      if (ctx.fresh) {
        ctx.status = 304;
      } else if (ctx.acceptsEncodings('gzip') && !isWorkerd) {
        // workerd compresses a reply by itself, and would do so twice.
        ctx.set('content-encoding', 'gzip');
        ctx.body = script.gzipped;
      } else {
        ctx.body = script.plain;
      }
    });
  }
}

function load(name: string): Script {
  const plain = Buffer.from(onDemand.scripts()[name] as string);
  const etag = `W/"${createHash('sha256').update(plain).digest('base64url')}"`;
  return { plain, gzipped: gzipSync(plain, { level: 9 }), etag };
}
