import Router from '@koa/router';
import { createRemoteJWKSet, jwtVerify, type JWTPayload } from 'jose';
import Koa, { type Context } from 'koa';

const COATS = ['Wool overcoat', 'Yellow raincoat', 'Umbrella'];
const SAFE = { acr: 'second-factor', seconds: 60 };

/** An API that knows nothing of the BFF. It checks bearer tokens against the provider's keys. */
export function createApi(issuer: string): Koa {
  const keys = createRemoteJWKSet(new URL(`${issuer}/jwks`));
  const expired = new Set<string | undefined>();
  const router = new Router<{ token: JWTPayload }>();

  async function tokenOf(ctx: Context): Promise<JWTPayload | undefined> {
    const jwt = ctx.get('authorization').replace(/^Bearer /i, '');
    const token = (await jwtVerify(jwt, keys, { issuer }).catch(() => undefined))?.payload;
    return expired.has(token?.jti) ? undefined : token;
  }

  router.get('/hours', async (ctx) => {
    ctx.body = { open: '18:00 to 02:00', welcome: (await tokenOf(ctx))?.name ?? 'visitor' };
  });

  // The routes below need a token.
  router.use(async (ctx, next) => {
    const token = await tokenOf(ctx);
    if (!token) return challenge(ctx, 'invalid_token');
    ctx.state.token = token;
    return next();
  });

  router.get('/coats', (ctx) => {
    ctx.body = { owner: ctx.state.token.sub, coats: COATS };
  });

  // The BFF's `allow` rule keeps everyone but admins from this route.
  router.get('/admin/rail', (ctx) => {
    ctx.body = { hooksInUse: 41, unclaimed: ['One glove'] };
  });

  // RFC 9470: even with a valid token, this route wants a stronger and more recent sign-in.
  router.get('/safe', (ctx) => {
    const { acr, auth_time } = ctx.state.token;
    if (acr === SAFE.acr && Date.now() / 1000 - Number(auth_time) < SAFE.seconds) {
      ctx.body = { valuables: ['Pocket watch'] };
    } else {
      const wanted = `, acr_values="${SAFE.acr}", max_age="${SAFE.seconds}"`;
      challenge(ctx, 'insufficient_user_authentication', wanted);
    }
  });

  // Expires the token without telling the BFF, so that the next call gets a real 401.
  router.post('/expire-token', (ctx) => {
    expired.add(ctx.state.token.jti);
    ctx.status = 204;
  });

  const app = new Koa();
  app.use(router.routes());
  return app;
}

function challenge(ctx: Context, error: string, more = ''): void {
  ctx.status = 401;
  ctx.set('www-authenticate', `Bearer error="${error}"${more}`);
  ctx.body = { error };
}
