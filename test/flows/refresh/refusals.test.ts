import { describe, expect, test } from 'vitest';
import { startRig } from '../../support/rig.js';
import { OpenStore } from '../../support/stores.js';
import { advanceClock } from '../../support/time.js';

async function start(reply, options = {}) {
  const rig = await startRig({ store: new OpenStore(), ...options });
  const visitor = await rig.signedIn();
  const mend = rig.provider.intercept('token', ({ params }) =>
    params.refresh_token ? reply : undefined,
  );
  return { ...rig, visitor, mend, call: async () => (await visitor.call('/api/me')).status };
}

describe('a dead grant signs the user out, once, when it is worded as', () => {
  test.each([
    ['an empty 400', { status: 400 }],
    ['interaction_required', { status: 400, body: { error: 'interaction_required' } }],
    ['invalid_request', { status: 400, body: { error: 'invalid_request' } }],
    ['mfa_required', { status: 403, body: { error: 'mfa_required' } }],
  ])('%s', async (_, reply) => {
    const { call, visitor, refreshes } = await start(reply);
    advanceClock(3601);
    expect([await call(), await call(), refreshes()]).toEqual([401, 401, 1]);
    expect((await visitor.session()).authenticated).toBe(false);
  });
});

test('a dialect may say that a refusal is no dead grant', async () => {
  const dialect = {
    requests: { refresh: { errors: { invalid_request: 'temporarily_unavailable' } } },
  };
  const { call } = await start(
    { status: 400, body: { error: 'invalid_request' } },
    { main: { dialect } },
  );
  advanceClock(3601);
  expect(await call()).toBe(503);
});

test('an empty 400 is no dead grant where the provider refuses the client too', async () => {
  const { call, provider, mend } = await start({ status: 400 });
  const { clientSecret } = provider.options;
  provider.options.clientSecret = 'changed';
  advanceClock(3601);
  expect(await call()).toBe(502);
  provider.options.clientSecret = clientSecret;
  mend();
  expect(await call()).toBe(200);
});

test('the refusal of an early refresh ends nothing while the token has time left', async () => {
  const { call, refreshes } = await start({ status: 400, body: { error: 'invalid_request' } });
  advanceClock(3575);
  expect([await call(), await call(), refreshes()]).toEqual([200, 200, 1]);
  advanceClock(30);
  expect(await call()).toBe(401);
});

test('Retry-After holds for every request and instance, and no longer', async () => {
  const rig = await start({ status: 429, headers: { 'retry-after': '60' } });
  const visitors = [rig.visitor, rig.visitor.copy((await rig.another()).url)];
  advanceClock(3601);
  for (let i = 0; i < 30; i++) {
    const { status, headers } = await visitors[i % 2].call('/api/me');
    expect([status, Number(headers['retry-after']) > 0]).toEqual([503, true]);
  }
  await rig.visitor.post('/auth/refresh');
  await rig.visitor.send('/auth/verify');
  expect(rig.refreshes()).toBe(1);
  rig.mend();
  advanceClock(60);
  expect(await rig.call()).toBe(200);
});

test('without it, the waits grow to half a minute', async () => {
  const { visitor, refreshes } = await start({ status: 503 });
  advanceClock(3601);
  const waits = [];
  while (waits.length < 7) {
    const asked = refreshes();
    const wait = Number((await visitor.call('/api/me')).headers['retry-after']);
    expect(refreshes()).toBe(wait ? asked : asked + 1);
    if (wait) advanceClock(waits[waits.push(wait) - 1]);
  }
  expect(waits.at(-1)).toBeGreaterThan(20);
  expect(Math.max(...waits)).toBeLessThanOrEqual(30);
});

test('expires_in: 0 is an unknown lifetime, not a refresh for every call', async () => {
  const rig = await startRig();
  rig.provider.intercept('token', async ({ proceed }) => ({
    body: { ...(await proceed()).body, expires_in: 0 },
  }));
  const visitor = await rig.signedIn();
  await visitor.post('/auth/refresh');
  for (let i = 0; i < 3; i++) expect((await visitor.call('/api/me')).status).toBe(200);
  expect([rig.refreshes(), (await visitor.session()).connections.main.expiresIn]).toEqual([
    1,
    undefined,
  ]);
});
