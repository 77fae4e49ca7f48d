import { hasCode, loginRequired } from '../errors.js';
import { isExpired } from '../oauth/tokens.js';
import type { Caller, Provider, Tokens } from '../oauth/types.js';
import type { StoredConnection } from '../sessions/record.js';
import type { Ticket } from '../sessions/ticket.js';
import type { Services } from './services.js';

const MAX_MARGIN = 30_000;

/** The connection with which to call a provider's API, refreshed first if it is about to expire. */
export async function freshConnection(
  { sessions, refresher }: Services,
  ticket: Ticket | undefined,
  provider: Provider,
  caller: Caller,
): Promise<StoredConnection> {
  const connection = ticket && (await sessions.use(ticket))?.connections[provider.name];
  if (!connection) throw loginRequired();
  if (!isDue(connection.tokens)) return connection;

  try {
    return await refresher.refresh(ticket, provider, connection.generation, caller);
  } catch (error) {
    // A token with time left still works while its provider is down.
    const providerFailed =
      hasCode(error, 'provider_unavailable') || hasCode(error, 'provider_error');
    if (providerFailed && !isExpired(connection.tokens)) return connection;
    throw error;
  }
}

/** The margin shrinks for short-lived tokens, which would otherwise be due as soon as issued. */
function isDue({ obtainedAt, expiresAt }: Tokens): boolean {
  if (expiresAt === undefined) return false;
  return expiresAt - Date.now() <= Math.min(MAX_MARGIN, (expiresAt - obtainedAt) / 4);
}
