import type { JWK } from 'jose';
import * as oidc from 'openid-client';
import { CloakroomError } from '../../../shared/errors.js';
import { asText, isHeaderSafe, pick, type Json } from '../../base/data.js';
import type { Tokens } from '../../base/grant.js';
import type { Step } from '../../presets/dialect.js';
import type { RequestOptions } from '../dialects/adapter.js';
import { trustedOrigin } from '../dialects/api-origin.js';
import { shapeOf } from '../dialects/shape.js';
import { EXTRA, splitScopes, UNVERIFIED_ID_TOKEN } from '../dialects/standard-reply.js';
import type { AuthServer } from './auth-server.js';
import { createDpopKey, dpopOptions } from './dpop.js';

/** A token response. The ID token is kept apart from the rest until it has been verified. */
export interface IssuedTokens {
  tokens: Tokens;
  unverifiedIdToken?: string;
}

interface TokenRequest extends RequestOptions {
  /** The scopes to assume if the reply lists none (RFC 6749, 5.1). */
  scopes: string[];
  /** The DPoP key of the tokens being refreshed. A new grant gets a new key. */
  dpopKey?: JWK;
}

type GrantCall = (
  client: oidc.Configuration,
  options: oidc.DPoPOptions,
) => Promise<oidc.TokenEndpointResponse>;

export function grantCall(type: string, params: Record<string, string> = {}): GrantCall {
  return (client, options) => oidc.genericGrantRequest(client, type, params, options);
}

export async function requestTokens(
  server: AuthServer,
  step: Step,
  request: TokenRequest,
  sendGrant: GrantCall,
): Promise<IssuedTokens> {
  const needsKey = server.setup.dpop && step !== 'refresh';
  const dpopKey = needsKey ? await createDpopKey() : request.dpopKey;
  const reply = await server.call(step, request, async (client) =>
    sendGrant(client, await dpopOptions(client, dpopKey)),
  );

  const fault = (reason: string): Error =>
    new CloakroomError('provider_error', `Provider "${server.name}" ${reason}.`);
  if (!isHeaderSafe(reply.access_token)) throw fault('issued an access token unfit for a header');
  if (needsKey && reply.token_type !== 'dpop') {
    throw fault('did not bind the token to its key. Turn DPoP on there, or "dpop" off here');
  }

  const { dialect, standalone, audiences } = server.setup;
  const extra = reply[EXTRA] as Json;
  const named = dialect.apiOrigin && pick(extra, dialect.apiOrigin.field);
  const apiOrigin = trustedOrigin(named, server.setup);
  // A refresh keeps its old origin instead of failing: the reply may hold the only refresh token.
  if (named && !apiOrigin && step !== 'refresh') {
    const origin = URL.parse(String(named))?.origin ?? 'no origin';
    throw fault(
      `names an API address (at ${origin}) that is not trusted. If it is right, add that origin to dialect.apiOrigin.hosts`,
    );
  }

  const obtainedAt = Date.now();
  const expiresAt = expiryOf(reply, obtainedAt, standalone);
  const isPublic = dialect.clientAuth !== 'none' && shapeOf(dialect, step).clientAuth === 'none';
  const repeats = step !== 'refresh' && dialect.requests?.refresh?.repeat?.includes('scope');
  // An empty `scope` counts as absent, unless it may show that the token is for a resource.
  const scope = audiences.some(({ resource }) => resource) ? reply.scope : asText(reply.scope);
  return {
    tokens: {
      accessToken: reply.access_token,
      scopes: scope === undefined ? request.scopes : splitScopes(scope, dialect.scopeSeparator),
      obtainedAt,
      ...(reply.refresh_token && { refreshToken: reply.refresh_token }),
      ...(expiresAt !== undefined && { expiresAt }),
      ...(dpopKey && { dpopKey }),
      ...(repeats && reply.refresh_token && { askedScopes: request.scopes }),
      ...(isPublic && step === 'devicePoll' && { publicClient: true }),
      ...(apiOrigin && { apiOrigin }),
      ...(standalone && Object.keys(extra).length > 0 && { extra }),
    },
    unverifiedIdToken: asText(reply[UNVERIFIED_ID_TOKEN]),
  };
}

/** Prefers `expires_in` to `expires_at`, which depends on the provider's clock. */
function expiryOf(
  reply: oidc.TokenEndpointResponse,
  now: number,
  standalone = false,
): number | undefined {
  if (reply.expires_in !== undefined) return now + Math.round(reply.expires_in * 1000);
  const time = reply.expires_at as number | undefined;
  // In a session, tokens that arrive expired would cost a refresh for every call.
  return time && (standalone || time > now) ? time : undefined;
}
