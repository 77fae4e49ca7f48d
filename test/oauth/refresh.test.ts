import { describe, expect, test } from 'vitest';
import { alterReplies, caller, failureOf, login, providerOf, setUp } from './helpers.js';

async function signedIn(config = {}, options = {}) {
  const { idp, provider } = await setUp(config, options);
  const grant = await login(provider);
  const refresh = (tokens = grant.tokens) => provider.refresh({ ...grant, tokens }, caller);
  return { idp, provider, grant, refresh };
}

describe('a refresh', () => {
  test('that brings only an access token keeps all the rest, time after time', async () => {
    const { idp, grant, refresh } = await signedIn({}, { rotate: false });
    idp.intercept('token', async ({ proceed }) => ({
      body: { access_token: (await proceed()).body.access_token },
    }));
    const tokens = await refresh(await refresh());
    const { refreshToken, idToken, scopes } = grant.tokens;
    expect(tokens).toMatchObject({
      refreshToken,
      idToken,
      scopes,
      expiresAt: tokens.obtainedAt + 3_600_000,
    });
    expect(tokens.accessToken).not.toBe(grant.tokens.accessToken);
  });

  test.each([false, true])(
    'takes a new ID token (with the original nonce: %s)',
    async (withNonce) => {
      const { idp, refresh } = await signedIn();
      const nonce = idp.calls.find(({ params }) => params.nonce)?.params.nonce;
      idp.options.idTokenClaims = { jti: 'new', nonce: withNonce ? nonce : undefined };
      expect((await refresh()).idToken).toBe(idp.issued.at(-1));
    },
  );

  test.each([
    ['has expired', (idp) => (idp.options.idTokenClaims = { exp: 1 })],
    ['has another nonce', (idp) => (idp.options.idTokenClaims = { nonce: 'another' })],
    ['is not a JWT', (idp) => alterReplies(idp, 'token', { id_token: 'nonsense' })],
    [
      'needs keys that cannot be fetched',
      (idp) => [idp.rotateKeys(), idp.intercept('jwks', () => ({ status: 503 }))],
    ],
  ])('keeps the rotated tokens and the old ID token when the new one %s', async (_name, spoil) => {
    const { idp, grant, refresh } = await signedIn();
    spoil(idp);
    const tokens = await refresh(await refresh());
    expect(tokens.idToken).toBe(grant.tokens.idToken);
    expect(idp.introspect(tokens.accessToken)).toBeDefined();
  });

  test.each([
    { expires_in: 'soon' },
    { expires_in: -1 },
    { expires_in: null },
    { token_type: undefined },
    { token_type: 'mac' },
    { scope: ['a', 'b'] },
    { scope: 7 },
    { id_token: null },
    { error: null },
  ])('does not lose a rotated token over %o', async (flaw) => {
    const { idp, refresh } = await signedIn();
    alterReplies(idp, 'token', flaw);
    expect(idp.introspect((await refresh(await refresh())).accessToken)).toBeDefined();
  });

  test.each([
    [400, { error: 'invalid_grant' }, 'login_required'],
    [403, { error: 'invalid_grant' }, 'login_required'],
    [500, { error: 'invalid_grant' }, 'login_required'],
    [200, { error: 'bad_refresh_token' }, 'login_required'],
    [200, 'error=bad_refresh_token&error_description=Gone', 'login_required'],
    [401, { error: 'temporarily_unavailable' }, 'provider_unavailable'],
    [429, { error: 'whatever' }, 'provider_unavailable'],
    [503, '<html>invalid_grant</html>', 'provider_unavailable'],
    [401, { error: 'invalid_client' }, 'provider_error'],
    [400, { error: 'unauthorized_client' }, 'provider_error'],
    [400, { error: 'invalid_request' }, 'login_required'],
    [400, { error: 'interaction_required' }, 'login_required'],
    [401, { error: 'invalid_token' }, 'login_required'],
    // A made-up code gets the same, so these are not the provider's own words.
    [400, '', 'provider_unavailable'],
    [403, { error: 'Forbidden' }, 'provider_unavailable'],
    [408, '', 'provider_unavailable'],
    [403, '<!doctype html><h1>Blocked</h1>', 'provider_unavailable'],
    [404, '404 page not found', 'provider_error'],
    [302, '', 'provider_error'],
    [401, { error: 'Unauthorized' }, 'provider_error'],
    [401, '', 'provider_error'],
    [200, '<html>Welcome</html>', 'provider_error'],
    [200, { access_token: 'a\r\nx-injected: 1' }, 'provider_error'],
  ])('answered %i %j fails as %s', async (status, body, code) => {
    const { idp, refresh } = await signedIn();
    idp.intercept('token', () => ({ status, body, headers: { 'www-authenticate': 'Basic' } }));
    expect((await failureOf(refresh())).code).toBe(code);
  });

  test('passes on Retry-After, in seconds or as a date', async () => {
    const { idp, refresh } = await signedIn();
    const waitFor = async (header: string) => {
      idp.intercept('token', () => ({ status: 503, headers: { 'retry-after': header } }));
      return (await failureOf(refresh())).retryAfter;
    };
    expect([await waitFor('7'), await waitFor('never'), await waitFor('99999999')]).toEqual([
      7,
      undefined,
      3600,
    ]);
    const date = new Date(Date.now() + 600_000);
    for (const header of [date.toUTCString(), date.toISOString()])
      expect(await waitFor(header)).toBeGreaterThan(500);
  });
});

describe('revocation', () => {
  test('ends both tokens', async () => {
    const { idp, provider, grant } = await signedIn();
    await provider.revoke(grant.tokens);
    const revoked = idp.calls.filter(({ endpoint }) => endpoint === 'revocation');
    expect(revoked.map(({ params }) => params.token)).toEqual([
      grant.tokens.refreshToken,
      grant.tokens.accessToken,
    ]);
  });

  test.each([
    [400, 'invalid_token', 'done'],
    [400, 'unsupported_token_type', 'done'],
    [503, undefined, 'provider_unavailable'],
    [401, 'invalid_client', 'provider_error'],
  ])('answered %i %s is %s', async (status, error, outcome) => {
    const { idp, provider, grant } = await signedIn();
    idp.intercept('revocation', () => ({ status, body: { error } }));
    expect(
      await provider.revoke(grant.tokens).then(
        () => 'done',
        ({ code }) => code,
      ),
    ).toBe(outcome);
  });

  test('does nothing where there is no endpoint for it', async () => {
    const { idp, provider, grant } = await signedIn(
      {},
      { metadata: { revocation_endpoint: undefined } },
    );
    await provider.revoke(grant.tokens);
    expect(idp.count('revocation')).toBe(0);
  });

  test('first renews an expired access token, where only that kind can be revoked', async () => {
    const { idp, grant } = await signedIn();
    const provider = providerOf({
      ...idp.config,
      dialect: { requests: { revocation: { tokens: 'access' } } },
    });
    await provider.revoke({ ...grant.tokens, expiresAt: 1 });
    expect(idp.calls.at(-1)?.params.token).toBe(
      idp.issued.findLast((token) => token.startsWith('access')),
    );
    expect(idp.count('token', 'refresh_token')).toBe(1);
  });
});
