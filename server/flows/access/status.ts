import type { Connection, Session } from '../../../shared/wire.js';
import type { Tokens } from '../../base/grant.js';
import type { StoredConnection } from '../../sessions/record.js';
import { namedSignIn, type Standing } from './decision.js';

/** The session as a page may see it. Its user is from the first provider that has signed one in. */
export function sessionStatus({ connections, signIns }: Standing): Session {
  const entries = connections.map(({ provider, connection }) => [
    provider.name,
    publicPart(connection),
  ]);
  // A copy, because the record is cached and the host app may do as it likes with this.
  return structuredClone({
    authenticated: signIns.length > 0,
    user: namedSignIn(signIns)?.connection.user,
    connections: Object.fromEntries(entries) as Session['connections'],
  });
}

function publicPart(connection: StoredConnection): Connection {
  const { tokens, generation, user, tenants, tenant, authenticatedAt } = connection;
  return {
    ...{ scopes: tokens.scopes, expiresIn: expiresIn(tokens), generation, user, tenants, tenant },
    ...(authenticatedAt && { authAge: secondsSince(authenticatedAt) }),
  };
}

/** Browsers get relative times only, since their clocks may be wrong. */
export function expiresIn({ expiresAt }: Pick<Tokens, 'expiresAt'>): number | undefined {
  if (expiresAt === undefined) return undefined;
  return Math.max(0, Math.round((expiresAt - Date.now()) / 1000));
}

export function secondsSince(time: number): number {
  return Math.max(0, Math.round((Date.now() - time) / 1000));
}
