import { describe, expect, test } from 'vitest';
import { unverifiedClaims } from '../../server/base/data.js';
import { parseConfig } from '../../server/config/parse.js';
import { PRIVATE_KEY } from '../presets/stand-in.js';
import { freePort } from '../support/command.js';
import { SECRET } from '../support/rig.js';
import {
  alterReplies,
  caller,
  failureOf,
  login,
  providerOf,
  request,
  startIdp,
} from './helpers.js';

/** Nothing listens at the public address, so any call that goes there fails. */
async function start(names: 'public' | 'mixed' | 'internal', config = {}) {
  const idp = await startIdp();
  const publicOrigin = `http://127.0.0.1:${await freePort()}`;
  idp.intercept('discovery', async ({ proceed }) => {
    const { body } = await proceed();
    const all = JSON.parse(JSON.stringify(body).replaceAll(idp.issuer, publicOrigin));
    const { issuer, authorization_endpoint } = all;
    return {
      body: { public: all, mixed: { ...body, issuer, authorization_endpoint }, internal: body }[
        names
      ],
    };
  });
  if (names !== 'internal') idp.options.idTokenClaims.iss = publicOrigin;
  const provider = providerOf({
    ...idp.config,
    issuer: publicOrigin,
    internalUrl: idp.issuer,
    ...config,
  });

  async function signIn() {
    const { url, proof } = await provider.startLogin(request);
    expect(new URL(url).origin).toBe(publicOrigin);
    const page = await fetch(url.replace(publicOrigin, idp.issuer), { redirect: 'manual' });
    const response = new URL(page.headers.get('location') ?? '').searchParams;
    // The browser met the provider under its public name.
    response.set('iss', publicOrigin);
    return provider.finishLogin({ ...request, proof, response, caller });
  }
  return { idp, publicOrigin, provider, signIn };
}

describe.each(['public', 'mixed', 'internal'] as const)(
  'where the metadata has %s names',
  (names) => {
    test('every call goes to the internal origin, and every address for a browser is public', async () => {
      const { idp, publicOrigin, provider, signIn } = await start(names);
      const grant = await signIn();
      expect(grant.user).toEqual(idp.user);
      const tokens = await provider.refresh(grant, caller);
      expect(await provider.logoutUrl(tokens, 'https://app.example.com/')).toMatch(publicOrigin);
      const { verificationUri, verificationUriComplete = publicOrigin } =
        await provider.startDevice(caller);
      for (const address of [verificationUri, verificationUriComplete])
        expect(address).toMatch(publicOrigin);
      await provider.revoke(tokens);

      expect(idp.introspect(tokens.accessToken)).toBeUndefined();
      expect(provider.registration.issuer).toBe(publicOrigin);
      const own = idp.calls.filter(({ endpoint }) => endpoint !== 'authorization');
      expect(new Set(own.map(({ headers }) => headers['x-forwarded-host']))).toEqual(
        new Set([new URL(publicOrigin).host]),
      );
    });

    test.each([
      ['issuer', ''],
      ['endpoint', '/token'],
    ])(
      'an assertion for the %s, and a DPoP proof, name the public address',
      async (assertionAudience, path) => {
        const config = { privateKey: PRIVATE_KEY, dpop: true, dialect: { assertionAudience } };
        const { idp, publicOrigin, signIn } = await start(names, config);
        idp.intercept('token', () => ({ body: { access_token: 'a1', token_type: 'DPoP' } }));
        await failureOf(signIn());
        const { params, headers } = idp.calls.find(({ endpoint }) => endpoint === 'token');
        expect(unverifiedClaims(params.client_assertion).aud).toBe(publicOrigin + path);
        expect(unverifiedClaims(headers.dpop).htu).toBe(`${publicOrigin}/token`);
      },
    );
  },
);

test('an ID token under the internal name counts only if the metadata uses that name', async () => {
  const { idp, signIn } = await start('public');
  idp.options.idTokenClaims.iss = idp.issuer;
  expect((await failureOf(signIn())).message).toContain('dialect.issuerAliases');
});

test('sessions made while the issuer was the internal address carry on', async () => {
  const { idp, provider } = await start('internal');
  const before = providerOf(idp.config);
  const grant = { ...(await login(before)), parties: before.registration };
  expect([provider.isIssuerOf(grant), provider.isIssuerOf({ tokens: grant.tokens })]).toEqual([
    true,
    true,
  ]);
  alterReplies(idp, 'token', { scope: 'openid' });
  expect((await provider.refresh(grant, caller)).scopes).toEqual(['openid']);
});

test("a preset's API on the provider's host is reached there too", () => {
  const config = {
    preset: 'gitlab',
    settings: { host: 'git.example.com' },
    clientId: 'a',
    clientSecret: 'b',
  };
  expect(providerOf({ ...config, internalUrl: 'https://gitlab:8443' }).apis).toEqual({
    '': 'https://gitlab:8443/api/v4',
  });
});

test('an unreachable provider names the setting, and plain HTTP has to be allowed', async () => {
  const { idp, publicOrigin } = await start('public');
  const { message } = await failureOf(
    providerOf({ ...idp.config, issuer: publicOrigin }).startLogin(request),
  );
  expect(message).toMatch(/ECONNREFUSED.*set "internalUrl"/);

  const main = { ...idp.config, internalUrl: 'http://keycloak:8080' };
  expect(() =>
    parseConfig({ publicUrl: publicOrigin, secrets: [SECRET], providers: { main } }),
  ).toThrow(/internalUrl.*allowInsecureHttp/);
});
