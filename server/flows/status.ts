import type { Connection, Session } from '../../shared/wire.js';
import type { Tokens } from '../oauth/types.js';
import type { StoredConnection } from '../sessions/record.js';
import type { Ticket } from '../sessions/ticket.js';
import type { Services } from './services.js';

/** The session as a page may see it. Its user is from the first provider that has signed one in. */
export async function sessionStatus(
  { sessions, providers }: Services,
  ticket: Ticket | undefined,
): Promise<Session> {
  const record = ticket && (await sessions.use(ticket));
  const session: Session = { authenticated: false, connections: {} };
  for (const { name } of providers.all) {
    const connection = record?.connections[name];
    if (!connection) continue;
    session.connections[name] = publicPart(connection);
    if (!connection.identity) continue;
    session.authenticated = true;
    session.user ??= connection.user;
  }
  // A copy, because the record is cached and the host app may do as it likes with this.
  return structuredClone(session);
}

function publicPart({ tokens, generation, user, tenants, tenant }: StoredConnection): Connection {
  return { scopes: tokens.scopes, expiresIn: expiresIn(tokens), generation, user, tenants, tenant };
}

/** Browsers get relative times only, since their clocks may be wrong. */
export function expiresIn({ expiresAt }: Pick<Tokens, 'expiresAt'>): number | undefined {
  if (expiresAt === undefined) return undefined;
  return Math.max(0, Math.round((expiresAt - Date.now()) / 1000));
}
