import { CloakroomError } from '../../../shared/errors.js';
import { asText, isHeaderSafe, pick, unverifiedClaims, type Json } from '../../base/data.js';
import type { Grant, Tokens } from '../../base/grant.js';
import { toUser } from '../claims.js';
import { refusesToken } from '../dialects/refusal.js';
import { parseTime } from '../dialects/standard-reply.js';
import type { NewGrant } from '../types.js';
import type { AuthServer } from './auth-server.js';
import { readUserWithDeadline } from './profile.js';
import { callResource } from './resource.js';
import { canVerify, verifyIdToken } from './signed-tokens.js';
import type { IssuedTokens } from './tokens.js';

interface GrantContext {
  nonce?: string;
  identity?: boolean;
  /** Claims from the callback. */
  unsigned?: Json;
}

/** Turns new tokens into a grant, by finding out whose they are and what they can act for. */
export async function completeGrant(
  server: AuthServer,
  { tokens, unverifiedIdToken }: IssuedTokens,
  { nonce, identity = true, unsigned }: GrantContext = {},
): Promise<NewGrant> {
  const verifiable = await canVerify(server);
  const idToken = verifiable ? unverifiedIdToken : undefined;
  // Without an ID token or a configured userinfo endpoint, nothing would say who signed in.
  if (nonce && verifiable && !idToken && !server.setup.endpoints.userinfo) {
    throw new CloakroomError(
      'provider_error',
      `Provider "${server.name}" sent no ID token. If it has none, leave "openid" out of "scopes", and set "endpoints.userinfo".`,
    );
  }
  const claims = idToken ? await verifyIdToken(server, idToken, nonce) : undefined;
  const { user, idOnlyClaims, failure, pendingProfile } = await readUserWithDeadline(
    server,
    tokens,
    claims,
  );
  const tenants = await readTenants(server, tokens);
  const sid = asText(claims?.sid);
  return {
    tokens: { ...tokens, ...(idToken && { idToken }) },
    identity: identity && server.setup.identity,
    ...(user && { user: toUser({ ...unsigned, ...user }, user.sub) }),
    ...(idOnlyClaims && { idOnlyClaims }),
    ...(failure && claims && { profileUnread: true }),
    ...(typeof claims?.auth_time === 'number' && { authenticatedAt: claims.auth_time * 1000 }),
    ...(sid && { sid }),
    ...tenants,
    gaps: {
      profile: failure,
      ...(refusesToken(failure) && { tokenRefused: true }),
      distributedClaims: Object.keys(claims?._claim_names ?? {}),
      ...(pendingProfile && { pendingProfile }),
    },
  };
}

/** The tenants that a grant can act for. The tenant that the user has just chosen is selected. */
async function readTenants(
  server: AuthServer,
  tokens: Tokens,
): Promise<Pick<Grant, 'tenants' | 'tenant'> | undefined> {
  const { dialect, endpoints } = server.setup;
  const { tenants: names } = dialect;
  if (!names || !endpoints.tenants) return undefined;

  const { body } = await callResource(server, tokens, {
    endpoint: 'tenants',
    url: endpoints.tenants,
  });
  if (!Array.isArray(body)) {
    throw new CloakroomError(
      'provider_error',
      `The tenant list of "${server.name}" is not a list. Check "endpoints.tenants".`,
    );
  }
  const { chosen, newest } = names;
  const event = chosen && asText(unverifiedClaims(tokens.accessToken)[chosen.claim]);
  const entries = body.flatMap((entry) => {
    const id = asText(pick(entry, names.id));
    if (!id || !isHeaderSafe(id)) return [];
    return {
      tenant: { id, name: asText(pick(entry, names.name)) },
      isChosen: Boolean(event) && pick(entry, chosen?.field) === event,
      date: (newest && parseTime(pick(entry, newest))) || 0,
    };
  });
  const [best] = entries.toSorted((a, b) => +b.isChosen - +a.isChosen || b.date - a.date);
  return { tenants: entries.map(({ tenant }) => tenant), tenant: best?.tenant.id };
}
