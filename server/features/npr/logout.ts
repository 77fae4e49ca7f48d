import type { Context } from 'koa';
import { inBackground } from '../../base/background.js';
import { withDeadline } from '../../base/deadline.js';
import { hasCode } from '../../base/errors.js';
import type { Tokens } from '../../base/grant.js';
import type { Fields } from '../../http/body.js';
import { readAnyFields } from './body.js';
import { isToken } from './cookies.js';
import type { DropIn } from './drop-in.js';

const REVOKE_TIMEOUT = 1000;

/** Ends all that the browser holds: its connection, the PHP cookie, and any token that it names. */
export async function logout(dropIn: DropIn, ctx: Context): Promise<void> {
  const { parts, provider, cookies, adoptions } = dropIn;
  const body = await readAnyFields(ctx.req, parts.limits.bodyBytes);
  const named = new Map([ctx.query, body].flatMap(namedIn));

  const context = await parts.contexts.of(ctx.req);
  const { ticket } = context;
  const ended = await parts.logouts.endOwn(context, { only: provider.name });
  if (ticket && (await parts.sessions.read(ticket))) parts.tickets.renew(ctx.res, ticket);
  else parts.tickets.issue(ctx.res, undefined);

  const oldToken = cookies.readRefreshToken(ctx);
  const own = [ended.get(provider.name)?.tokens.accessToken, oldToken];
  const others = [...named].filter(([token]) => !own.includes(token)).map(([, tokens]) => tokens);
  // Anyone can bring these without having signed in.
  if (oldToken || others.length > 0) await parts.rateLimit('connect', ctx.req);
  await Promise.all([
    oldToken && adoptions.abandon(oldToken),
    ...others.map((tokens) => revoke(dropIn, tokens)),
  ]);

  cookies.clearRefreshToken(ctx);
  cookies.clearAccessToken(ctx);
  ctx.type = 'json';
  ctx.body = JSON.stringify('');
}

/** A malformed token is ignored, since refusing the logout would leave the listener signed in. */
function namedIn({ token, token_type_hint: hint }: Fields): [string, Tokens][] {
  if (typeof token !== 'string' || !isToken(token)) return [];
  const held = hint === 'refresh_token' ? { refreshToken: token } : { accessToken: token };
  return [[token, { accessToken: '', ...held, scopes: [], obtainedAt: 0 }]];
}

/** The page's token may be made up, so it is queued for another try only if NPR did not answer. */
async function revoke({ parts, provider }: DropIn, tokens: Tokens): Promise<void> {
  try {
    await withDeadline(inBackground(provider.revoke(tokens)), REVOKE_TIMEOUT);
  } catch (error) {
    if (hasCode(error, 'provider_error')) parts.monitor.failed('revoke', provider.name, error);
    else await parts.revocations.revoke(provider.name, { tokens, parties: provider.registration });
  }
}
