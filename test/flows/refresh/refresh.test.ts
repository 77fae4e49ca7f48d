import { describe, expect, onTestFinished, test } from 'vitest';
import { startApi } from '../../support/api.js';
import { startOidcProvider } from '../../support/oidc-provider.js';
import { startBff, startRig } from '../../support/rig.js';
import { advanceClock, eventually, holdReply } from '../../support/time.js';

const times = (count, call) => Promise.all(Array.from({ length: count }, call));
const statuses = (replies) => replies.map((reply) => reply.status);

test('against oidc-provider, 200 parallel calls at expiry give 200 successes and one refresh', async () => {
  let oidc;
  const { visitor: newVisitor } = await startBff(async (bffUrl) => {
    oidc = await startOidcProvider({ bffUrl });
    const api = await startApi(oidc.introspect);
    onTestFinished(() => Promise.all([oidc.close(), api.close()]));
    return { providers: { main: oidc.config }, apis: { '/api': { target: api.url } } };
  });
  const visitor = newVisitor();
  await oidc.login(visitor);

  advanceClock(3601);
  expect(statuses(await times(200, () => visitor.call('/api/me')))).toEqual(Array(200).fill(200));
  expect(oidc.grants).toEqual(['authorization_code', 'refresh_token']);

  advanceClock(3601);
  expect((await visitor.call('/api/me')).status).toBe(200);
});

describe('the proxy refreshes', () => {
  test('just before expiry, and not sooner', async () => {
    const rig = await startRig();
    const visitor = await rig.signedIn();
    advanceClock(3500);
    await visitor.call('/api/me');
    expect(rig.refreshes()).toBe(0);
    advanceClock(80);
    await visitor.call('/api/me');
    expect(rig.refreshes()).toBe(1);
  });

  test('a short-lived token only once it has aged', async () => {
    const rig = await startRig({ script: { accessTokenSeconds: 25 } });
    await (await rig.signedIn()).call('/api/me');
    expect(rig.refreshes()).toBe(0);
  });

  test('to the end, even if the browser has gone', async () => {
    const rig = await startRig();
    const visitor = await rig.signedIn();
    const held = holdReply(rig.provider);
    const abort = new AbortController();
    advanceClock(3601);
    const call = visitor.call('/api/me', { signal: abort.signal });
    await held.arrived;
    abort.abort();
    await expect(call).rejects.toThrow('aborted');
    held.release();

    await eventually(async () =>
      expect((await visitor.session()).connections.main.generation).toBe(2),
    );
    expect([(await visitor.call('/api/me')).status, rig.refreshes()]).toEqual([200, 1]);
  });
});

test('POST /refresh calls the provider only for the current generation', async () => {
  const rig = await startRig();
  const visitor = await rig.signedIn();
  const replies = await times(10, () => visitor.post('/auth/refresh', { generation: 1 }));
  const late = await visitor.post('/auth/refresh', { provider: 'main', generation: '1' });
  for (const { json } of [...replies, late]) expect(json.connections.main.generation).toBe(2);
  expect(rig.refreshes()).toBe(1);
  expect((await visitor.post('/auth/refresh')).json.connections.main.generation).toBe(3);
});

test('a write that slides the idle limit does not overwrite rotated tokens', async () => {
  const rig = await startRig({ script: { accessTokenSeconds: 86_400 } });
  const visitor = await rig.signedIn();
  for (let round = 0; round < 5; round++) {
    advanceClock(3601);
    const calls = [
      visitor.post('/auth/refresh'),
      visitor.call('/api/me'),
      visitor.send('/auth/session'),
    ];
    expect(statuses(await Promise.all(calls))).toEqual([200, 200, 200]);
  }
});

describe('a passing failure signs nobody out', () => {
  test.each([
    ['an HTML 503', () => ({ status: 503, body: '<h1>Down</h1>' }), 503],
    ['a 429', () => ({ status: 429, headers: { 'retry-after': '7' } }), 503],
    ['a timeout', () => new Promise(() => {}), 503],
    ['a wrong client secret', () => ({ status: 401, body: { error: 'invalid_client' } }), 502],
    [
      'a temporary fault sent as 401',
      () => ({ status: 401, body: { error: 'temporarily_unavailable' } }),
      503,
    ],
  ])('%s', async (name, answer, status) => {
    const rig = await startRig({
      limits: { providerTimeoutSeconds: name === 'a timeout' ? 2 : 15 },
    });
    const visitor = await rig.signedIn();
    const mend = rig.provider.intercept('token', answer);
    advanceClock(3601);

    const reply = await visitor.call('/api/me');
    expect([reply.status, reply.headers['retry-after']]).toEqual([
      status,
      name === 'a 429' ? '7' : undefined,
    ]);
    expect((await visitor.session()).authenticated).toBe(true);
    mend();
    advanceClock(7);
    expect((await visitor.call('/api/me')).status).toBe(200);
  });

  test.each([
    ['down', () => ({ status: 503 })],
    ['hanging', () => new Promise(() => {})],
  ])('and a token with time left is used while the provider is %s', async (_, answer) => {
    const rig = await startRig();
    const visitor = await rig.signedIn();
    rig.provider.intercept('token', answer);
    advanceClock(3571);
    for (let i = 0; i < 5; i++) expect((await visitor.call('/api/me')).status).toBe(200);
    await eventually(() => expect(rig.refreshes()).toBe(1));
    await rig.provider.stop();
  });
});

describe('a connection ends', () => {
  test('when its grant is dead, which is then tried no more', async () => {
    const rig = await startRig();
    const visitor = await rig.signedIn();
    rig.provider.revokeGrants();
    advanceClock(3601);
    for (const reply of [await visitor.call('/api/me'), await visitor.post('/auth/refresh')]) {
      expect([reply.status, reply.error]).toEqual([401, 'login_required']);
    }
    expect([(await visitor.session()).authenticated, rig.refreshes()]).toEqual([false, 1]);
  });

  test('for a site that only asks /verify, but not by an outage', async () => {
    const rig = await startRig();
    const visitor = await rig.signedIn();
    await rig.provider.stop();
    rig.provider.revokeGrants();
    advanceClock(3601);
    expect((await visitor.send('/auth/verify')).status).toBe(200);
    await rig.provider.restart();
    await eventually(async () => expect((await visitor.send('/auth/verify')).status).toBe(401));
  });

  test("cleanly, when the provider's reply to a rotation was lost", async () => {
    const rig = await startRig();
    const visitor = await rig.signedIn();
    const mend = rig.provider.intercept('token', async ({ proceed, res }) => {
      await proceed();
      res.destroy();
    });
    expect((await visitor.post('/auth/refresh')).status).toBe(503);
    mend();
    expect((await visitor.post('/auth/refresh')).status).toBe(401);
    await visitor.login();
    expect((await visitor.post('/auth/refresh')).status).toBe(200);
  });

  test('with no refresh token, only once its access token has expired', async () => {
    const rig = await startRig({ script: { refreshTokens: false } });
    const visitor = await rig.signedIn();
    advanceClock(3575);
    expect((await visitor.post('/auth/refresh')).json.authenticated).toBe(true);
    expect((await visitor.call('/api/me')).status).toBe(200);
    advanceClock(30);
    expect((await visitor.call('/api/me')).error).toBe('login_required');
  });
});
