// For an API that reports a dead token as 400, as Facebook's does. The SDK acts only on a 401.
import type { IncomingHttpHeaders } from 'node:http';
import { inBackground } from '../base/background.js';
import { hasCode } from '../base/errors.js';
import type { ProviderConnection, RequestContext } from '../flows/context.js';
import { waitBriefly } from '../flows/refresh/confirmation.js';
import type { FreshTokens } from '../flows/refresh/fresh-tokens.js';
import type { RateLimiter } from '../http/rate-limit.js';
import { deadTokenErrors } from '../oauth/dialects/shape.js';

/** The reply's body is streamed and never read, so only a challenge can rule a dead token out. */
export function mayMeanDeadToken(
  { provider, connection }: ProviderConnection,
  { 'www-authenticate': challenge }: IncomingHttpHeaders,
): boolean {
  if (provider.canRefresh(connection.tokens) || !deadTokenErrors(provider.dialect)) return false;
  return challenge === undefined || String(challenge).includes('invalid_token');
}

/** Has the token checked, within `rateLimit.refresh`. Gives 401 if it is dead, and its connection has then ended. */
export async function statusFor400(
  { freshTokens, rateLimit }: { freshTokens: FreshTokens; rateLimit: RateLimiter },
  { ticket, ...context }: RequestContext,
  target: ProviderConnection,
): Promise<number> {
  if (!ticket) return 400;
  try {
    const limit = (): Promise<void> => rateLimit('refresh', ticket.key);
    const check = freshTokens.replace({ ...context, ticket }, target, undefined, limit);
    await waitBriefly(inBackground(check));
    return 400;
  } catch (error) {
    return hasCode(error, 'login_required') ? 401 : 400;
  }
}
