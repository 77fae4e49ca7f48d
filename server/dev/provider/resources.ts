import { createPublicKey } from 'node:crypto';
import { jwtVerify, type JWTPayload } from 'jose';
import type { Context, Middleware } from 'koa';
import type { DevUser } from '../../config/dev.js';
import { readBytes } from '../../http/body.js';
import { isUnder } from '../../http/paths.js';
import type { Logins } from './logins.js';
import { API_PATH, OPEN_API_PATH } from './paths.js';
import type { State } from './state.js';

/** A longer body is accepted, but not echoed. */
const MAX_ECHO_BYTES = 64 * 1024;

interface Bearer {
  token: JWTPayload;
  user?: DevUser;
}

/** The endpoints that take an access token: userinfo, and an API that echoes the request. */
export function resources(state: State, logins: Logins): Record<'api' | 'userinfo', Middleware> {
  const key = createPublicKey({ key: state.key, format: 'jwk' });

  async function bearerOf(ctx: Context): Promise<Bearer | undefined> {
    const [, jwt = ''] = /^(?:Bearer|DPoP) (.+)$/i.exec(ctx.get('authorization')) ?? [];
    const token = (await jwtVerify(jwt, key).catch(() => undefined))?.payload;
    const issued = logins.findToken(token?.jti);
    const login = logins.find(issued?.grantId);
    return token && issued && { token, user: login && logins.claimsOf(login.given) };
  }

  return {
    async api(ctx, next) {
      const base = [API_PATH, OPEN_API_PATH].find((path) => isUnder(ctx.path, path));
      if (!base) return next();
      const bearer = await bearerOf(ctx);
      if (!bearer && base === API_PATH) return challenge(ctx);
      const { aud: audience, scope } = bearer?.token ?? {};
      const path = ctx.url.slice(base.length);
      const body =
        (await readBytes(ctx.req, MAX_ECHO_BYTES).catch(() => '')).toString() || undefined;
      ctx.body = { method: ctx.method, path, body, user: bearer?.user ?? null, audience, scope };
    },

    async userinfo(ctx, next) {
      if (ctx.path !== '/userinfo') return next();
      const user = (await bearerOf(ctx))?.user;
      if (user) ctx.body = user;
      else challenge(ctx);
    },
  };
}

function challenge(ctx: Context): void {
  ctx.status = 401;
  ctx.set('www-authenticate', 'Bearer error="invalid_token"');
  ctx.body = { error: 'invalid_token' };
}
