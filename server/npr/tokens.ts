import type { Context } from 'koa';
import { CloakroomError } from '../../shared/errors.js';
import { hasCode, loginRequired } from '../errors.js';
import { connect } from '../flows/connect.js';
import { textField } from '../http/body.js';
import { refusePrefetch } from '../http/routes/login.js';
import { admit, handOut, type DropIn, type TokenBody } from './drop-in.js';

/**
 * The page calls this because its token was refused, but does not say which that was. If the
 * current one had not reached the browser yet, it is the answer: at NPR, a needless refresh would
 * kill the token that a parallel call has just been given.
 */
export async function refresh(dropIn: DropIn, ctx: Context): Promise<void> {
  const { web, provider, cookies } = dropIn;
  const ticket = web.tickets.read(ctx.req);
  const connection = ticket && (await web.sessions.read(ticket))?.connections[provider.name];
  if (connection) {
    const { generation, tokens } = connection;
    if ((cookies.handedOut(ctx) ?? generation) >= generation) {
      // Given the refused token again, NPR's SDK would retry for ever.
      if (!provider.canRefresh(tokens)) throw noRefreshToken();
      await web.rateLimit('refresh', ticket.key);
      await web.refresher.refresh(ticket, provider, generation, web.callerOf(ctx.req));
    }
    ctx.body = await handOut(dropIn, ctx, ticket);
    web.tickets.renew(ctx);
  } else {
    ctx.body = await adopt(dropIn, ctx);
  }
  ctx.status = 201;
}

export async function temporary(dropIn: DropIn, ctx: Context): Promise<void> {
  const { web, provider } = dropIn;
  refusePrefetch(ctx);
  const clientId = textField(ctx.query, 'clientId');
  if (clientId && clientId !== web.config.providers[provider.name]?.clientId) {
    throw new CloakroomError('invalid_request', `"clientId" is not that of "${provider.name}".`);
  }
  const caller = web.callerOf(ctx.req);
  await web.rateLimit('connect', caller.address);
  const fields = { grant: 'temporary_user' };
  const ticket = await connect(web, provider, fields, caller, web.tickets.read(ctx.req));
  ctx.body = await admit(dropIn, ctx, ticket);
}

async function adopt(dropIn: DropIn, ctx: Context): Promise<TokenBody> {
  const { web, cookies, adoptions } = dropIn;
  const token = cookies.readRefreshToken(ctx);
  // An unreadable cookie stays: a mistyped salt looks just the same, and can still be put right.
  if (!token) throw loginRequired();
  const caller = web.callerOf(ctx.req);
  await web.rateLimit('login', caller.address);
  try {
    return await admit(
      dropIn,
      ctx,
      await adoptions.adopt(token, caller, web.tickets.read(ctx.req)),
    );
  } catch (error) {
    const isFinal = hasCode(error, 'login_required') || hasCode(error, 'not_allowed');
    if (isFinal) cookies.clearRefreshToken(ctx);
    throw error;
  }
}

function noRefreshToken(): CloakroomError {
  return new CloakroomError('login_required', 'NPR issued no refresh token. Sign in again.');
}
