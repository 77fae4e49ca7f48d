import { randomInt } from 'node:crypto';
import type { SessionTokens, Tokens } from '../../base/grant.js';
import type { Audience } from '../../config/api.js';
import type { ApiToken, StoredConnection } from '../../sessions/record.js';

// A connection's access tokens: the login's own and, for each `audience`, an API's.

/** Above any count of refreshes, and within the 15 digits that `POST /refresh` takes. */
const GENERATIONS = [2 ** 32, 2 ** 47] as const;

export function tokenOf(
  connection: StoredConnection,
  audience: Audience | undefined,
): Tokens | ApiToken | undefined {
  return audience ? connection.apiTokens?.[audience.key] : connection.tokens;
}

/** 0 for a token that has yet to be asked for. */
export function generationOf(connection: StoredConnection, audience: Audience | undefined): number {
  return audience ? (connection.apiTokens?.[audience.key]?.generation ?? 0) : connection.generation;
}

/** The connection as one API's calls see it. */
export function viewFor(
  connection: StoredConnection,
  audience: Audience | undefined,
): StoredConnection {
  const token = audience && connection.apiTokens?.[audience.key];
  if (!token) return connection;
  const { generation, ...own } = token;
  return {
    ...connection,
    generation,
    tokens: { ...connection.tokens, expiresAt: undefined, ...own },
  };
}

/** The connection after a refresh. Whichever token it was for, the refresh token is the one. */
export function withTokens(
  connection: StoredConnection,
  tokens: SessionTokens,
  audience: Audience | undefined,
): StoredConnection {
  if (!audience) return { ...connection, tokens, generation: connection.generation + 1 };
  const { accessToken, scopes, obtainedAt, expiresAt, refreshToken, idToken, idTokenFault } =
    tokens;
  const token = {
    accessToken,
    scopes,
    obtainedAt,
    expiresAt,
    generation: randomInt(...GENERATIONS),
  };
  return {
    ...connection,
    tokens: { ...connection.tokens, refreshToken, idToken, idTokenFault },
    apiTokens: { ...connection.apiTokens, [audience.key]: token },
  };
}
