import { describe, expect, onTestFinished, test } from 'vitest';
import { checkProvider } from '../../server/cli/check-provider.js';
import { parseConfig } from '../../server/config/parse.js';
import { providerAddresses, providerSchema } from '../../server/config/provider.js';
import { presets } from '../../server/presets/index.js';
import { caller, failureOf, providerOf } from '../oauth/helpers.js';
import { SECRET } from '../support/rig.js';
import { startScriptedServer, type Call, type Reply } from '../support/scripted-server.js';
import { keyVendors } from './key-vendors.js';
import { start, startOAuth } from './rig.js';
import { signInVendors } from './sign-in-vendors.js';
import { CLIENT, startStandIn } from './stand-in.js';
import { multiTenantEntra, oauthVendors as apiVendors, xero } from './vendors.js';

const oauthVendors = [...apiVendors, ...signInVendors];

async function serve(answer: (call: Call) => Reply) {
  const server = await startScriptedServer((path) => path, answer);
  onTestFinished(server.stop);
  return server;
}

const addressesOf = (config: object) =>
  providerAddresses(providerSchema.parse(config)).map(([, url]) => url);

test('every preset has a row', () => {
  const covered = new Set(
    [...oauthVendors, ...keyVendors, { preset: 'pushover' }].map(({ preset }) => preset),
  );
  expect([...covered].sort()).toEqual(Object.keys(presets).sort());
});

describe.each(oauthVendors)('$preset', (vendor) => {
  test('signs in, calls the API, refreshes twice and disconnects', async () => {
    const { standIn, browser, logs, url, bff } = await startOAuth(vendor);
    await browser.login();
    expect(await browser.session(), JSON.stringify(logs)).toMatchObject({
      authenticated: true,
      user: vendor.user,
    });

    for (const generation of vendor.refresh === 'none' ? [] : [1, 2]) {
      expect((await browser.call(`/api${vendor.api.path}`)).json).toEqual({ reached: true });
      const { json } = await browser.post('/auth/refresh', { generation });
      expect(json).toMatchObject({ connections: { main: { generation: generation + 1 } } });
    }
    expect((await browser.call(`/api${vendor.api.path}`)).json).toEqual({ reached: true });

    expect((await browser.session()).user).toMatchObject(vendor.user);

    const { logoutUrl } = (await browser.post('/auth/logout')).json;
    if (vendor.logout) {
      const { pathname, searchParams } = new URL(logoutUrl);
      expect(pathname).toBe(new URL(vendor.logout.url).pathname);
      expect(vendor.logout.accepts(Object.fromEntries(searchParams), `${url}/`)).toBeTruthy();
    }
    expect((await browser.call(`/api${vendor.api.path}`)).error).toBe('login_required');
    // This waits for the revocations that are under way.
    await bff.close();
    expect(standIn.state.revoked).toBe(Boolean(vendor.revoke && !vendor.revoke.optIn));
    expect(standIn.refused).toEqual([]);
  });

  if (vendor.revoke?.optIn) {
    test('revokes once that is turned on', async () => {
      const dialect = { requests: { revocation: { tokens: vendor.revoke?.optIn } } };
      const { standIn, browser } = await startOAuth({
        ...vendor,
        config: { ...vendor.config, dialect },
      });
      await browser.login();
      await browser.post('/auth/logout');
      await expect.poll(() => standIn.state.revoked, { timeout: 20_000 }).toBe(true);
      expect(standIn.refused).toEqual([]);
    });
  }

  const configAt = (standIn: string, changes = {}) => ({
    preset: vendor.preset,
    settings: { ...vendor.settings, standIn },
    ...CLIENT,
    ...vendor.config,
    ...changes,
  });
  const providerAt = (standIn: string, changes = {}) => providerOf(configAt(standIn, changes));

  if (vendor.device) {
    test('signs a device in, and refreshes its tokens', async () => {
      const standIn = await startStandIn(vendor);
      const provider = providerAt(standIn.origin);
      const { deviceCode } = await provider.startDevice(caller);
      expect(await provider.pollDevice(deviceCode, caller)).toEqual({ status: 'pending' });
      standIn.state.approved = true;
      const { grant } = await provider.pollDevice(deviceCode, caller);
      expect(grant.user).toMatchObject({ sub: 'u1' });
      const tokens = await provider.refresh(grant, caller);
      expect((await provider.refresh({ ...grant, tokens }, caller)).accessToken).toBe(
        standIn.state.access,
      );
    });
  }

  const hasSecret = !(vendor.config && 'clientSecret' in vendor.config);

  test('passes check, unless its secret is wrong', async () => {
    const standIn = await startStandIn(vendor);
    async function warningsAndFailures(changes = {}) {
      const main = configAt(standIn.origin, changes);
      const site = { publicUrl: 'http://127.0.0.1:1', secrets: [SECRET], providers: { main } };
      const config = parseConfig({ ...site, limits: { providerTimeoutSeconds: 30 } });
      const findings = await checkProvider(config, 'main', config.providers.main);
      return findings.filter(({ level }) => level === 'warn' || level === 'fail');
    }
    expect(await warningsAndFailures()).toEqual([]);
    if (!hasSecret) return;
    expect(await warningsAndFailures({ clientSecret: 'wrong' })).toEqual([
      expect.objectContaining({ level: 'fail', text: expect.stringContaining('clientSecret') }),
    ]);
  });

  if (hasSecret) {
    test("tells a dead grant from a wrong secret and an outage, in the vendor's words", async () => {
      const standIn = await startStandIn(vendor);
      const grant = {
        tokens: { accessToken: 'a', refreshToken: 'dead', scopes: [], obtainedAt: 0 },
      };
      const refresh = (changes = {}) =>
        failureOf(providerAt(standIn.origin, changes).refresh(grant, caller));
      expect((await refresh()).code).toBe('login_required');
      expect(await refresh({ clientSecret: 'wrong' })).toMatchObject({
        code: 'provider_error',
        message: expect.stringContaining('Check clientId and clientSecret'),
      });
      const outage = vendor.refusals?.temporarily_unavailable ?? { status: 503 };
      standIn.intercept(new URL(vendor.token).pathname, () => outage);
      expect((await refresh()).code).toBe('provider_unavailable');
    });
  }

  test("has each path on the vendor's own host", async () => {
    const { addresses } = await startStandIn(vendor);
    const ours = addressesOf({ preset: vendor.preset, settings: vendor.settings, ...CLIENT });
    const below = (url: string) => addresses.some((known) => known.startsWith(url));
    expect(ours.filter((url) => !below(url))).toEqual(vendor.unvisited ?? []);
  });

  test('keeps none of its own addresses once the endpoints or the issuer are moved', () => {
    const base = { preset: vendor.preset, settings: vendor.settings, ...CLIENT };
    const endpoints = { authorization: 'http://127.0.0.1:1/a', token: 'http://127.0.0.1:1/t' };
    for (const moved of [{ endpoints }, { issuer: 'http://127.0.0.1:1' }]) {
      const origins = addressesOf({ ...base, ...moved }).map((url) => new URL(url).origin);
      expect(new Set(origins)).toEqual(new Set(['http://127.0.0.1:1']));
    }
  });
});

describe.each(keyVendors)('$preset', (vendor) => {
  test('refuses a wrong key, keeps a good one, calls the API and disconnects', async () => {
    const basePath = new URL(vendor.base).pathname.replace(/\/$/, '');
    const service = await serve((call) => {
      if (!vendor.paths.some((path) => basePath + path === call.endpoint)) return { status: 404 };
      if (!vendor.accepts(call)) return vendor.refusal ?? { status: 401 };
      const token = call.endpoint.endsWith('/token') && {
        access_token: 'issued-token',
        token_type: 'Bearer',
      };
      return { body: token || { status: 'success' } };
    });
    const { browser } = await start(vendor, service.origin);
    const [secretField, secret] = Object.entries(vendor.fields).at(-1) ?? [];
    const call = () => browser.call(`/api${vendor.paths.at(-1)}`);

    const wrong = await browser.post('/auth/connect', { ...vendor.fields, [secretField]: 'wrong' });
    expect(wrong.error).toBe('invalid_key');
    expect((await call()).error).toBe('login_required');

    const good = await browser.post('/auth/connect', {
      ...vendor.fields,
      [secretField]: ` ${secret}\n`,
      host: 'ignored.example',
    });
    expect(good.json).toMatchObject({
      authenticated: false,
      connections: { main: { generation: 1 } },
    });
    expect((await call()).json).toEqual({ status: 'success' });

    await browser.post('/auth/logout');
    expect((await call()).error).toBe('login_required');
    expect(
      JSON.stringify(browser.replies.map(({ text, headers }) => [text, headers])),
    ).not.toContain(secret);
  });

  test("is at the vendor's own address", () => {
    expect(
      addressesOf({ preset: vendor.preset, settings: vendor.settings, ...vendor.config }),
    ).toContain(vendor.base);
  });
});

describe('pushover', () => {
  const vendor = {
    preset: 'pushover',
    settings: { subscription: 'Demo-abc123' },
    config: { clientSecret: 'app-token-1' },
  };

  async function startPushover(answer: (params: Call['params']) => string) {
    const service = await serve(({ endpoint, method, params }) => {
      if (endpoint === '/subscribe/Demo-abc123')
        return { status: 302, headers: { location: answer(params) } };
      if (method !== 'POST' || !['/1/messages.json', '/1/users/validate.json'].includes(endpoint))
        return { status: 404 };
      const good = params.token === 'app-token-1' && params.user === 'userkey1';
      return good ? { body: { status: 1 } } : { status: 400, body: { user: 'invalid', status: 0 } };
    });
    return { service, ...(await start(vendor, service.origin)) };
  }

  test('subscribes by redirect, sends a message as the app, and disconnects', async () => {
    const { browser, service } = await startPushover(
      ({ success }) => `${success}&pushover_user_key=userkey1`,
    );
    await browser.login();
    expect(await browser.session()).toMatchObject({
      authenticated: false,
      connections: { main: {} },
    });

    const send = (path: string) =>
      browser.call(path, { method: 'POST', form: { message: 'Hello', user: 'someone-else' } });
    expect((await send('/api/messages.json')).json).toEqual({ status: 1 });
    expect(service.calls.at(-1)?.params).toEqual({
      message: 'Hello',
      token: 'app-token-1',
      user: 'userkey1',
    });
    expect((await send('/api/licenses/assign.json')).error).toBe('not_allowed');
    await browser.post('/auth/logout');
    expect((await send('/api/messages.json')).error).toBe('login_required');
  });

  test.each([
    ['a refusal', ({ failure }) => failure, 'access_denied'],
    [
      'an unsubscribe',
      ({ success }) => `${success}&pushover_user_key=userkey1&pushover_unsubscribed=1`,
      'access_denied',
    ],
    ['a dead key', ({ success }) => `${success}&pushover_user_key=other`, 'invalid_key'],
  ])('connects nobody after %s', async (_name, answer, code) => {
    const { browser } = await startPushover(answer);
    expect((await browser.login()).location).toContain(`cloakroom_error=${code}`);
    expect((await browser.session()).connections).toEqual({});
  });

  test('takes no key from another browser, or by pasting', async () => {
    const { browser } = await startPushover(
      ({ success }) => `${success}&pushover_user_key=userkey1`,
    );
    const stranger = browser.copy();
    await stranger.send(await browser.authorize());
    expect((await stranger.post('/auth/connect', { apiKey: 'userkey1' })).error).toBe(
      'unsupported',
    );
    expect((await stranger.session()).connections).toEqual({});
  });

  test("is at the vendor's own addresses", () => {
    expect(
      addressesOf({ preset: 'pushover', settings: vendor.settings, ...vendor.config }),
    ).toEqual(['https://pushover.net/subscribe/Demo-abc123', 'https://api.pushover.net/1']);
  });
});

describe('tenants', () => {
  test('Xero acts for the first until another is chosen', async () => {
    const { browser } = await startOAuth({
      ...xero,
      api: { ...xero.api, headers: { 'xero-tenant-id': 'org-2' } },
    });
    await browser.login();
    expect((await browser.session()).connections.main).toMatchObject({
      tenant: 'org-1',
      tenants: [
        { id: 'org-1', name: 'First demo company' },
        { id: 'org-2', name: 'Second demo company' },
      ],
    });
    await browser.post('/auth/tenant', { tenant: 'org-2' });
    const reply = await browser.call('/api/Invoices', { headers: { 'xero-tenant-id': 'org-9' } });
    expect(reply.json).toEqual({ reached: true });
  });

  test.each([
    ['the one just chosen', 'event-2', 'org-2'],
    ['else the latest', 'event-9', 'org-3'],
  ])('Xero preselects %s', async (_name, event, tenant) => {
    const { browser, standIn } = await startOAuth({
      ...xero,
      resources: {
        'https://api.xero.com/connections': [1, 2, 3].map((n) => ({
          tenantId: `org-${n}`,
          authEventId: `event-${n}`,
          updatedDateUtc: `2026-0${n}-01T10:00:00.1234567`,
        })),
      },
      tokenReply(reply) {
        const claims = Buffer.from(JSON.stringify({ authentication_event_id: event }));
        standIn.state.access = `e30.${claims.toString('base64url')}.signature`;
        return { body: { ...reply, access_token: standIn.state.access } };
      },
    });
    await browser.login();
    expect((await browser.session()).connections.main.tenant).toBe(tenant);
  });

  test('Xero with none signs in, but makes no API call', async () => {
    const { browser } = await startOAuth({
      ...xero,
      resources: { 'https://api.xero.com/connections': [] },
    });
    await browser.login();
    expect((await browser.call('/api/Invoices')).error).toBe('tenant_required');
  });

  test("Entra refuses an ID token whose issuer is not its own tenant's", async () => {
    const claims = { ...multiTenantEntra.idToken?.claims, tid: 'another-tenant' };
    const { browser } = await startOAuth({ ...multiTenantEntra, idToken: { claims } });
    expect((await browser.login()).location).toContain('cloakroom_error=provider_error');
  });
});
