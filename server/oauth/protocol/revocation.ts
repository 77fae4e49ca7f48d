import * as oidc from 'openid-client';
import { hasCode } from '../../base/errors.js';
import { isExpired, secretsOf, type Tokens } from '../../base/grant.js';
import type { CallOptions, RequestOptions } from '../dialects/adapter.js';
import { isClientFault, isRefusal, isFinalRefusal, Refusal } from '../dialects/refusal.js';
import type { AppToken } from './app-token.js';
import type { AuthServer } from './auth-server.js';
import { refresh } from './refresh.js';

type TokenTypeHint = 'access_token' | 'refresh_token';
type OnProgress = (remaining: Tokens) => Promise<unknown>;

/** These errors mean that the token is already dead, or is of a type that cannot be revoked. */
const IGNORED_ERRORS = ['invalid_token', 'invalid_grant', 'unsupported_token_type'];

/** RFC 7009. Revokes as much of a grant as the provider allows. */
export async function revokeAll(
  server: AuthServer,
  app: AppToken,
  tokens: Tokens,
  { onProgress, ...options }: RequestOptions & { onProgress?: OnProgress },
): Promise<void> {
  const which = server.setup.dialect.requests?.revocation?.tokens ?? 'both';
  if (which === 'none' || !(await server.metadata()).endpoints.revocation) return;

  if (which === 'access') {
    const live = await withLiveAccessToken(server, app, tokens, options);
    if (live && live !== tokens) await onProgress?.(live);
    if (live) await revokeOne(server, app, live, 'access_token', options);
    return;
  }
  await revokeOne(server, app, tokens, 'refresh_token', options);
  const { refreshToken, ...remaining } = tokens;
  if (which === 'refresh' || (which === 'either' && refreshToken)) return;
  // A provider that sees a revoked token again may take it for theft, and end every session.
  if (refreshToken) await onProgress?.(remaining);
  try {
    await revokeOne(server, app, tokens, 'access_token', options);
  } catch (error) {
    // Many providers revoke the access token with its refresh token, then refuse it as unknown.
    if (!refreshToken || !isFinalRefusal(error) || isClientFault(error)) throw error;
  }
}

export async function revokeOne(
  server: AuthServer,
  app: AppToken,
  tokens: Tokens,
  hint: TokenTypeHint,
  options: RequestOptions,
): Promise<void> {
  const token = hint === 'access_token' ? tokens.accessToken : tokens.refreshToken;
  if (!token) return;

  async function revoke(bearer?: string): Promise<void> {
    try {
      await server.call(
        'revocation',
        { ...options, bearer, publicClient: tokens.publicClient, secrets: secretsOf(tokens) },
        (client) => oidc.tokenRevocation(client, token as string, { token_type_hint: hint }),
      );
    } catch (error) {
      const appTokenRefused = bearerOwner === 'app' && isUnauthorized(error);
      if (appTokenRefused || !isRefusal(error, ...IGNORED_ERRORS)) throw error;
    }
  }

  const bearerOwner = server.setup.dialect.requests?.revocation?.bearer;
  if (bearerOwner !== 'app') return revoke(bearerOwner && tokens.accessToken);
  const appTokens = await app.get(options);
  try {
    await revoke(appTokens.accessToken);
  } catch (error) {
    if (!isUnauthorized(error) || !app.discard(appTokens)) throw error;
    await revoke((await app.get(options)).accessToken);
  }
}

function isUnauthorized(error: unknown): boolean {
  return error instanceof Refusal && error.status === 401;
}

/** If only access tokens can be revoked, an expired one would leave its refresh token alive. */
async function withLiveAccessToken(
  server: AuthServer,
  app: AppToken,
  tokens: Tokens,
  { headers, timeoutSeconds }: CallOptions,
): Promise<Tokens | undefined> {
  if (!tokens.refreshToken || !isExpired(tokens)) return tokens;
  try {
    return await refresh(server, app, tokens, { headers, timeoutSeconds });
  } catch (error) {
    if (hasCode(error, 'login_required')) return undefined;
    throw error;
  }
}
