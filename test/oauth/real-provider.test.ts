import { createHash, generateKeyPairSync } from 'node:crypto';
import { calculateJwkThumbprint, EmbeddedJWK, jwtVerify } from 'jose';
import { expect, onTestFinished, test } from 'vitest';
import { listen } from '../support/listen.js';
import { startOidcProvider } from '../support/oidc-provider.js';
import { startBff } from '../support/rig.js';

async function start(overrides = {}, main = {}, apis = {}) {
  let oidc;
  const { visitor, logs } = await startBff(async (bffUrl) => {
    oidc = await startOidcProvider({ bffUrl, ...overrides });
    onTestFinished(oidc.close);
    return { providers: { main: { ...oidc.config, ...main } }, apis };
  });
  const browser = visitor();
  await oidc.login(browser);
  expect((await browser.session()).user, JSON.stringify(logs)).toMatchObject({
    sub: 'user-1',
    name: 'Demo user',
  });
  return { oidc, browser, visitor };
}

async function expectRefreshAndRevocation({ oidc, browser }) {
  const { json } = await browser.post('/auth/refresh', { generation: 1 });
  expect(json).toMatchObject({ connections: { main: { generation: 2 } } });
  const revoked = new Promise((resolve) => oidc.provider.once('grant.revoked', resolve));
  await browser.post('/auth/logout');
  await revoked;
}

test('an issuer, an id and a secret with punctuation are enough for a refresh token', async () => {
  await expectRefreshAndRevocation(await start());
});

test('the request is pushed to a provider that takes no other kind', async () => {
  const pushedAuthorizationRequests = { enabled: true, requirePushedAuthorizationRequests: true };
  const { visitor } = await start({ features: { pushedAuthorizationRequests } });
  const { location } = await visitor().send('/auth/login');
  expect([...new URL(location).searchParams.keys()].sort()).toEqual(['client_id', 'request_uri']);
});

test('dialect.par: false keeps the request in the address', async () => {
  const { visitor } = await start({}, { dialect: { par: false } });
  expect((await visitor().send('/auth/login')).location).toContain('code_challenge=');
});

const pem = (key) =>
  key.export({ format: 'pem', type: key.asymmetricKeyType === 'rsa' ? 'pkcs1' : 'pkcs8' });

test.each([
  [
    'an RSA key as PEM with escaped line breaks',
    'rsa',
    (key) => ({ privateKey: pem(key).replaceAll('\n', '\\n'), keyId: 'k1' }),
  ],
  ['an EC key as PEM', 'ec', (key) => ({ privateKey: pem(key) })],
  [
    'an EC key as a JWK',
    'ec',
    (key) => ({ privateKey: { ...key.export({ format: 'jwk' }), kid: 'k1' } }),
  ],
  [
    'an RSA key as the text of a PS256 JWK',
    'rsa',
    (key) => ({ privateKey: JSON.stringify({ ...key.export({ format: 'jwk' }), alg: 'PS256' }) }),
  ],
])('private_key_jwt works with %s', async (_name, type, configure) => {
  const { publicKey, privateKey } = generateKeyPairSync(
    type as 'rsa',
    { modulusLength: 2048, namedCurve: 'P-256' } as never,
  );
  const client = {
    token_endpoint_auth_method: 'private_key_jwt',
    jwks: { keys: [{ ...publicKey.export({ format: 'jwk' }), kid: 'k1' }] },
  };
  await expectRefreshAndRevocation(
    await start({ client }, { clientSecret: undefined, ...configure(privateKey) }),
  );
});

test('DPoP binds each connection to its own key, with nonces at the provider and the API', async () => {
  const keys = new Set();
  const proofs = [];
  const api = await listen(async (req, res) => {
    const [scheme, token = ''] = req.headers.authorization?.split(' ') ?? [];
    const { payload, protectedHeader } = await jwtVerify(String(req.headers.dpop), EmbeddedJWK, {
      typ: 'dpop+jwt',
      maxTokenAge: 60,
    });
    const thumbprint = await calculateJwkThumbprint(protectedHeader.jwk);
    const bound =
      scheme === 'DPoP' &&
      !protectedHeader.jwk.d &&
      !proofs.includes(payload.jti) &&
      (await rig.oidc.provider.AccessToken.find(token))?.jkt === thumbprint &&
      payload.ath === createHash('sha256').update(token).digest('base64url') &&
      payload.htm === req.method &&
      payload.htu === api.url + req.url?.split('?')[0];
    proofs.push(payload.jti);
    keys.add(thumbprint);
    const challenge = { 'www-authenticate': 'DPoP error="use_dpop_nonce"', 'dpop-nonce': 'n1' };
    if (payload.nonce !== 'n1') return res.writeHead(401, challenge).end();
    res.writeHead(bound ? 200 : 403).end();
  });
  onTestFinished(api.close);
  const dPoP = { enabled: true, nonceSecret: Buffer.alloc(32, 1), requireNonce: () => true };
  const rig = await start(
    { features: { dPoP }, client: { dpop_bound_access_tokens: true } },
    { dpop: true },
    { '/api': { target: api.url } },
  );

  expect((await rig.browser.call('/api/things?page=2')).status).toBe(200);
  expect(rig.oidc.grants).toContain('use_dpop_nonce');
  await rig.browser.post('/auth/refresh', { generation: 1 });
  expect((await rig.browser.post('/api/things', {})).status).toBe(200);
  expect([proofs.length, keys.size, rig.oidc.grants.at(-1)]).toEqual([3, 1, 'refresh_token']);

  const other = rig.visitor();
  await rig.oidc.login(other);
  expect((await other.call('/api/things')).status).toBe(200);
  expect(keys.size).toBe(2);
});
