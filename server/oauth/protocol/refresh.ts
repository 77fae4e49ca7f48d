import { setTimeout as sleep } from 'node:timers/promises';
import { CloakroomError } from '../../../shared/errors.js';
import { peek } from '../../base/data.js';
import { withDeadline } from '../../base/deadline.js';
import { secretsOf, SubjectChanged, type SessionTokens } from '../../base/grant.js';
import type { Audience } from '../../config/api.js';
import { toPublic } from '../../config/internal-url.js';
import { USER_SCOPES } from '../../presets/preset.js';
import type { Exchange } from '../dialects/adapter.js';
import { blocked, isClientFault, isGatewayPage, isVerdict } from '../dialects/refusal.js';
import { shapeOf } from '../dialects/shape.js';
import type { AppToken } from './app-token.js';
import { audienceParams, ownTokenParams } from './audiences.js';
import type { AuthServer } from './auth-server.js';
import { clearClient } from './client-probe.js';
import { verifyIdToken } from './signed-tokens.js';
import { grantOf, requestTokens, type Issued } from './tokens.js';

/** While a key set hangs, the only copy of the new tokens is in this process. */
const KEY_PATIENCE_MS = 3000;

/** Short, since calls are waiting. It grows with each try. */
const PAUSE_MS = 300;

const ABOUT_THE_AUDIENCE = ['invalid_target', 'invalid_scope', 'invalid_resource', 'access_denied'];

/** RFC 6749, 6. The result is the old tokens with the reply laid over them. */
export async function refresh(
  server: AuthServer,
  app: AppToken,
  old: SessionTokens,
  { scopes, audience, ...exchange }: Exchange & { scopes?: string[]; audience?: Audience },
): Promise<SessionTokens> {
  if (!old.refreshToken) {
    throw new CloakroomError('login_required', `There is no refresh token for "${server.name}".`);
  }
  const { repeat } = shapeOf(server.setup.dialect, 'refresh');
  const ask = grantOf('refresh_token', {
    refresh_token: old.refreshToken,
    ...(audience ? audienceParams(server, audience) : await ownParams(server, old)),
    ...server.scopeParam(scopes ?? []),
    ...(repeat?.includes('redirect_uri') && old.redirectUri && { redirect_uri: old.redirectUri }),
  });
  const request = {
    ...exchange,
    scopes: scopes ?? audience?.scopes ?? old.scopes,
    dpopKey: old.dpopKey,
    publicClient: old.publicClient,
    secrets: secretsOf(old),
  };

  const issued = await insist(server, app, { audience, redirectUri: old.redirectUri }, () =>
    requestTokens(server, 'refresh', request, ask),
  );

  const { tokens } = issued;
  // A reply that names no lifetime most likely means the same one again.
  const { expiresAt = 0, idTokenFault: earlierFault, ...kept } = old;
  const lifetime = expiresAt - old.obtainedAt;
  const { idToken, idTokenFault } = await renewedIdToken(server, old, issued);
  return {
    ...kept,
    ...(lifetime > 0 && { expiresAt: tokens.obtainedAt + lifetime }),
    ...tokens,
    ...(old.extra && { extra: { ...old.extra, ...tokens.extra } }),
    ...(idToken && { idToken }),
    ...(idTokenFault && !server.setup.standalone && { idTokenFault }),
  };
}

/** Asks until the answer is one that stands. Throws `login_required` for a dead grant. */
async function insist(
  server: AuthServer,
  app: AppToken,
  { audience, redirectUri }: { audience?: Audience; redirectUri?: string },
  ask: () => Promise<Issued>,
): Promise<Issued> {
  const { tries } = server.setup.dialect.requests?.refresh ?? {};
  for (let tried = 1; ; tried++) {
    try {
      return await ask();
    } catch (error) {
      if (isGatewayPage(error)) throw blocked(error);
      if (!isVerdict(error) || isClientFault(error)) throw error;
      if (audience && ABOUT_THE_AUDIENCE.includes(error.reason ?? '')) {
        throw new CloakroomError('access_denied', error.message);
      }
      if (tried === 1) await clearClient(server, app, error, redirectUri);
      if (tried >= (tries?.[error.status] ?? 1)) {
        throw new CloakroomError('login_required', `${error.message} The user must sign in again.`);
      }
      await sleep(PAUSE_MS * tried);
    }
  }
}

async function ownParams(server: AuthServer, old: SessionTokens): Promise<Record<string, string>> {
  const { dialect, optionalScopes, standalone } = server.setup;
  const usual = await server.scopes();
  // The configuration does not know of scopes that one login added.
  const isAdded = (scope: string): boolean =>
    optionalScopes.includes(scope) ||
    (Boolean(standalone) && usual.every((name) => USER_SCOPES.includes(name)));
  // A provider that wants the scopes again need not have listed them all as granted.
  const repeats = shapeOf(dialect, 'refresh').repeat?.includes('scope');
  const kept = usual.filter((scope) => repeats || old.scopes.includes(scope));
  // The login's own come first, as the user may not have agreed to those configured since.
  const scopes = old.askedScopes ?? [...new Set([...kept, ...old.scopes.filter(isAdded)])];
  return { ...ownTokenParams(server, scopes), ...(repeats && server.scopeParam(scopes)) };
}

/**
 * OpenID Connect Core, 12.2. The old refresh token may be spent by now, so an ID token that merely
 * cannot be checked is noted and not kept. Only one that speaks of somebody else ends the connection.
 */
async function renewedIdToken(
  server: AuthServer,
  old: SessionTokens,
  { unverifiedIdToken: token }: Issued,
): Promise<Pick<SessionTokens, 'idToken' | 'idTokenFault'>> {
  if (!token || !old.idToken) return old;
  const [before, after] = [peek(old.idToken), peek(token)];
  const { aliases } = await server.metadata();
  const changed = (claim: 'sub' | 'iss'): boolean =>
    after[claim] !== undefined && after[claim] !== before[claim];
  const [was, is] = [before, after].map(({ iss }) => toPublic(server.setup.origins, String(iss)));
  const respelled =
    was === is || [before.iss, after.iss].some((issuer) => aliases.includes(issuer as string));
  if (changed('sub') || (changed('iss') && !respelled)) {
    throw new SubjectChanged(
      'login_required',
      `The refreshed ID token from "${server.name}" names another subject or issuer.`,
    );
  }
  const unusable = (reason: string): Pick<SessionTokens, 'idTokenFault'> => ({
    idTokenFault: `The refreshed ID token from "${server.name}" cannot be used. ${reason}`,
  });
  const hasNonces = after.nonce !== undefined && before.nonce !== undefined;
  if (hasNonces && after.nonce !== before.nonce && !old.inherited)
    return unusable('Its "nonce" is not that of the login.');
  return withDeadline(verifyIdToken(server, token), KEY_PATIENCE_MS).then(
    () => ({ idToken: token }),
    (error) =>
      unusable(error instanceof CloakroomError ? error.message : 'Its keys are slow to come.'),
  );
}
