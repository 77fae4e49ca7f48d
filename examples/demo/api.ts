import Router from '@koa/router';
import Koa from 'koa';
import type Provider from 'oidc-provider';
import type { AccessToken } from 'oidc-provider';

const COATS = ['Wool overcoat', 'Yellow raincoat', 'Umbrella'];

/** An API that knows nothing of the BFF. It wants a bearer token that the provider vouches for. */
export function createApi(provider: Provider): Koa {
  const router = new Router<{ token: AccessToken }>();

  router.use(async (ctx, next) => {
    const bearer = /^Bearer (.+)$/i.exec(ctx.get('authorization'))?.[1];
    const token = bearer && (await provider.AccessToken.find(bearer));
    if (token) {
      ctx.state.token = token;
      return next();
    }
    ctx.status = 401;
    ctx.set('www-authenticate', 'Bearer error="invalid_token"');
    ctx.body = { error: 'invalid_token' };
  });

  router.get('/coats', (ctx) => {
    ctx.body = { owner: ctx.state.token.accountId, coats: COATS };
  });

  // Ends the token behind the BFF's back, so that the next call meets a real 401.
  router.post('/expire-token', async (ctx) => {
    await ctx.state.token.destroy();
    ctx.status = 204;
  });

  const app = new Koa();
  app.use(router.routes());
  return app;
}
