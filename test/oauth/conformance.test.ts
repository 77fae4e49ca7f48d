// Our own tests, after the scenarios of the OpenID relying-party plans. They are not certification.
import { createHmac } from 'node:crypto';
import { describe, expect, test } from 'vitest';
import { startRig } from '../support/rig.js';
import { createSigningKey } from '../support/scripted-keys.js';
import { alterReplies } from './helpers.js';

const encode = (part: object) => Buffer.from(JSON.stringify(part)).toString('base64url');
const claimsOf = (token: string) =>
  JSON.parse(Buffer.from(token.split('.')[1], 'base64url').toString());
const unsigned = (token: string) => `${encode({ alg: 'none' })}.${token.split('.')[1]}.`;

function keyedBy(secret: string, token: string) {
  const input = `${encode({ alg: 'HS256' })}.${token.split('.')[1]}`;
  return `${input}.${createHmac('sha256', secret).update(input).digest('base64url')}`;
}

function reissueIdTokens(provider, change: (token: string) => string) {
  provider.intercept('token', async ({ proceed }) => {
    const { body } = await proceed();
    return { body: { ...body, id_token: change(body.id_token) } };
  });
}

async function expectRefused(rig, reason: string) {
  const browser = rig.visitor();
  expect((await browser.login()).location).toContain('cloakroom_error=provider_error');
  expect((await browser.session()).authenticated).toBe(false);
  expect(JSON.stringify(rig.logs).replaceAll('\\"', '"')).toContain(reason);
}

describe('Basic', () => {
  test('an RS256 login with Basic authentication gets its claims by scope', async () => {
    const { provider, signedIn } = await startRig();
    alterReplies(provider, 'userinfo', { locale: 'cy' });
    expect((await (await signedIn()).session()).user).toEqual({ ...provider.user, locale: 'cy' });
    const call = (name: string) => provider.calls.find(({ endpoint }) => endpoint === name);
    expect(call('authorization')?.params.scope).toMatch(/^openid profile email/);
    expect(call('token')?.headers.authorization).toMatch(/^Basic /);
  });

  test.each([
    ['the wrong issuer', { iss: 'https://other.example' }, '"iss"'],
    ['the wrong audience', { aud: 'another-client' }, '"aud"'],
    ['a second audience and no azp', { aud: ['test-client', 'another-client'] }, '"azp"'],
    ['no subject', { sub: undefined }, '"sub"'],
    ['no issue time', { iat: undefined }, '"iat"'],
    ['no expiry', { exp: undefined }, '"exp"'],
    ['an expiry in the past', { exp: 1 }, '"exp"'],
    ['the wrong nonce', { nonce: 'another' }, '"nonce"'],
    ['no nonce', { nonce: undefined }, '"nonce"'],
  ])('an ID token with %s is refused', async (_name, idTokenClaims, reason) => {
    await expectRefused(await startRig({ script: { idTokenClaims } }), reason);
  });

  test.each([0, 1])(
    'an ID token with no key id is accepted with %i other keys in the set',
    async (others) => {
      const { provider, signedIn } = await startRig();
      reissueIdTokens(provider, (token) => provider.jwt(claimsOf(token), { kid: undefined }));
      provider.intercept('jwks', async ({ proceed }) => ({
        body: {
          keys: [...(others ? [createSigningKey().jwk] : []), ...(await proceed()).body.keys],
        },
      }));
      expect((await (await signedIn()).session()).user.sub).toBe('user-1');
    },
  );

  test('an unsigned ID token is refused, even where the provider advertises "none"', async () => {
    const metadata = { id_token_signing_alg_values_supported: ['RS256', 'none'] };
    const rig = await startRig({ script: { metadata } });
    reissueIdTokens(rig.provider, unsigned);
    await expectRefused(rig, '"alg"');
  });

  test('an ID token with a bad signature is refused', async () => {
    const rig = await startRig();
    reissueIdTokens(rig.provider, (token) =>
      token.replace(/\.[^.]+\./, `.${encode({ ...claimsOf(token), name: 'Altered' })}.`),
    );
    await expectRefused(rig, 'signature verification failed');
  });

  test("a profile that is not the ID token's subject's is refused", async () => {
    const rig = await startRig();
    alterReplies(rig.provider, 'userinfo', { sub: 'user-2' });
    await expectRefused(rig, "not that of the ID token's subject");
  });
});

describe('Config', () => {
  test('keys come from whatever address is advertised', async () => {
    const { provider, signedIn } = await startRig();
    const body = await (await fetch(`${provider.issuer}/jwks`)).json();
    provider.options.metadata = { jwks_uri: `${provider.issuer}/keys-of-this-run` };
    provider.intercept('keys-of-this-run', () => ({ body }));
    await signedIn();
    expect([provider.count('keys-of-this-run'), provider.count('jwks')]).toEqual([1, 1]);
  });

  test('metadata that names another issuer starts no login', async () => {
    const { visitor, provider } = await startRig({
      script: { metadata: { issuer: 'https://other.example' } },
    });
    const reply = await visitor().send('/auth/login');
    expect(`${reply.error} ${reply.location}`).toContain('provider_error');
    expect(reply.location).not.toContain(provider.issuer);
  });

  test('keys that change between logins, or during one, are fetched again once', async () => {
    const { provider, signedIn, visitor } = await startRig();
    await signedIn();
    provider.rotateKeys();
    await signedIn();

    const browser = visitor();
    const callback = await browser.authorize();
    provider.rotateKeys();
    await browser.send(callback);
    expect((await browser.session()).authenticated).toBe(true);
    expect(provider.count('jwks')).toBe(3);
  });
});

describe('Refresh', () => {
  test('the new access token is the one used from then on', async () => {
    const { provider, signedIn } = await startRig();
    const browser = await signedIn();
    provider.expireAccessTokens();
    await browser.post('/auth/refresh', { generation: 1 });
    expect((await browser.call('/api/me')).status).toBe(200);
  });

  test.each([{ iss: 'https://other.example' }, { sub: 'user-2' }])(
    'an ID token that now says %o ends the connection',
    async (claims) => {
      const { provider, signedIn } = await startRig();
      const browser = await signedIn();
      provider.options.idTokenClaims = claims;
      expect((await browser.post('/auth/refresh', { generation: 1 })).error).toBe('login_required');
      expect((await browser.session()).authenticated).toBe(false);
    },
  );
});

describe('Back-channel logout', () => {
  const post = (rig, logout_token: string) =>
    rig.visitor().send('/auth/backchannel-logout/main', { method: 'POST', form: { logout_token } });

  test('a good token is answered 200, not to be cached, and ends the session', async () => {
    const rig = await startRig();
    const browser = await rig.signedIn();
    const reply = await post(rig, rig.provider.logoutToken({ sid: rig.provider.lastSid }));
    expect([reply.status, reply.headers['cache-control']]).toEqual([200, 'no-store']);
    expect((await browser.session()).authenticated).toBe(false);
  });

  const sub = 'user-1';
  test.each([
    ['no signature', (idp) => unsigned(idp.logoutToken({ sub }))],
    [
      'an unexpected algorithm',
      (idp) => keyedBy(idp.config.clientSecret, idp.logoutToken({ sub })),
    ],
    ['no event', (idp) => idp.logoutToken({ sub, events: undefined })],
    ['the wrong event', (idp) => idp.logoutToken({ sub, events: { 'urn:other': {} } })],
    ['a nonce', (idp) => idp.logoutToken({ sub, nonce: 'n' })],
    ['the wrong audience', (idp) => idp.logoutToken({ sub, aud: 'another-client' })],
    ['the wrong issuer', (idp) => idp.logoutToken({ sub, iss: 'https://other.example' })],
    ['neither subject nor session', (idp) => idp.logoutToken({})],
    ['an issue time long past', (idp) => idp.logoutToken({ sub, iat: 1, exp: undefined })],
    ['no shape at all', () => 'a.b.c'],
  ])('a token with %s is answered 400 and ends nothing', async (_name, token) => {
    const rig = await startRig();
    const browser = await rig.signedIn();
    expect((await post(rig, token(rig.provider))).status).toBe(400);
    expect((await browser.session()).authenticated).toBe(true);
  });
});

describe('RP-initiated logout', () => {
  test.each(['', '?state=another'])(
    'goes to the provider with a hint, and the return with "%s" changes nothing',
    async (query) => {
      const { provider, signedIn, url } = await startRig({
        fallback: (_req, res) => res.end('Home'),
      });
      const browser = await signedIn();
      const { logoutUrl } = (await browser.post('/auth/logout')).json;
      const { location } = await browser.send(logoutUrl);
      const { params } = provider.calls.findLast(({ endpoint }) => endpoint === 'endSession');
      expect(claimsOf(params.id_token_hint).sid).toBe(provider.lastSid);
      expect([params.client_id, location]).toEqual(['test-client', `${url}/`]);
      expect((await browser.send(location + query)).text).toBe('Home');
      expect((await browser.session()).authenticated).toBe(false);
    },
  );
});
