import { describe, expect, test } from 'vitest';
import { Envelopes } from '../../../server/sessions/envelope.js';
import { DOORS, openStream, startDoors } from '../../support/doors.js';
import { SECRET, startProvider } from '../../support/rig.js';
import { advanceClock, eventually, holdReply } from '../../support/time.js';

const HOUR = 3600;

describe.each(Object.entries(DOORS))('at %s', (_name, ask) => {
  test('an expired sign-in is confirmed by a refresh, and a dead grant signs out, once', async () => {
    const site = await startDoors();
    const visitor = await site.signedIn();
    advanceClock(HOUR + 1);
    expect([await ask(visitor), await ask(visitor), site.refreshes()]).toEqual([200, 200, 1]);

    site.provider.revokeGrants();
    advanceClock(HOUR + 1);
    const calls = site.api.calls.length;
    expect([await ask(visitor), await ask(visitor), site.refreshes()]).toEqual([401, 401, 2]);
    expect(site.api.calls).toHaveLength(calls);
    expect(site.logs.filter(({ reason }) => reason === 'grant_ended')).toHaveLength(1);
  });

  test('a sign-in with no refresh token runs out', async () => {
    const site = await startDoors({ script: { refreshTokens: false } });
    const visitor = await site.signedIn();
    advanceClock(12.9 * HOUR);
    expect(await ask(visitor)).toBe(200);
    advanceClock(0.2 * HOUR);
    expect(await ask(visitor)).toBe(401);
  });

  test.each([
    ['an outage', { status: 503 }],
    ['a wrong client secret', { status: 401, body: { error: 'invalid_client' } }],
  ])(
    '%s is borne for unconfirmedSeconds, is 503 after that, and signs nobody out',
    async (_, reply) => {
      const site = await startDoors({ session: { unconfirmedSeconds: 100 } });
      const visitor = await site.signedIn();
      const mend = site.provider.intercept('token', ({ params }) =>
        params.refresh_token ? reply : undefined,
      );
      advanceClock(HOUR + 50);
      expect(await ask(visitor)).toBe(200);
      advanceClock(60);
      expect(await ask(visitor)).toBe(503);
      mend();
      advanceClock(30);
      expect(await ask(visitor)).toBe(200);
    },
  );

  test('a rule in allow holds for a session that exists, and taking it back restores that', async () => {
    const site = await startDoors();
    const visitor = await site.signedIn();
    const strict = await site.deploy({ allow: { groups: ['staff'] } });
    expect(await ask(visitor.copy(strict.url))).toBe(401);
    expect((await visitor.copy(strict.url).call('/api/me')).status).toBe(401);
    expect(strict.logs.filter(({ rule }) => rule === 'allow.groups')).toHaveLength(1);
    expect(await ask(visitor)).toBe(200);
  });
});

test('no request waits for a provider that hangs, and the refresh still lands', async () => {
  const site = await startDoors();
  const visitor = await site.signedIn();
  const held = holdReply(site.provider);
  advanceClock(HOUR + 1);
  for (const name of ['/session', '/verify', 'protect'])
    expect(await DOORS[name](visitor)).toBe(200);
  held.release();
  await eventually(async () =>
    expect((await visitor.session()).connections.main.generation).toBe(2),
  );
  expect(site.refreshes()).toBe(1);
});

test('open streams end with a dead grant, or with a sign-in that nobody can confirm', async () => {
  const [dying, unconfirmed, living] = await Promise.all([
    startDoors(),
    startDoors({ script: { refreshTokens: false }, session: { unconfirmedSeconds: 0 } }),
    startDoors(),
  ]);
  const streams = [];
  for (const site of [dying, unconfirmed, living]) {
    const visitor = await site.signedIn();
    for (const path of ['/api/events', '/app/events'])
      streams.push(await openStream(site.api, visitor, path));
  }
  dying.provider.revokeGrants();
  advanceClock(HOUR + 1);
  await eventually(() => {
    expect(living.refreshes()).toBe(1);
    expect(streams.map((stream) => stream.isCut())).toEqual([true, true, true, true, false, false]);
  });
});

describe('a connection belongs to its issuer and client', () => {
  const sentTo = (provider) =>
    provider.calls.filter(
      ({ params }) => params.token ?? params.refresh_token ?? params.id_token_hint,
    );

  test.each(['issuer', 'client'])(
    'under another %s it is none, and its tokens go nowhere',
    async (changed) => {
      const site = await startDoors();
      const visitor = await site.signedIn();
      const other = changed === 'issuer' ? await startProvider() : site.provider;
      const main = { ...other.config, ...(changed === 'client' && { clientId: 'another-app' }) };
      const moved = await site.deploy({ providers: { main } });
      const there = visitor.copy(moved.url);
      advanceClock(HOUR + 1);

      for (const ask of Object.values(DOORS)) expect(await ask(there)).toBe(401);
      expect([
        (await there.call('/api/me')).status,
        (await there.post('/auth/refresh')).status,
      ]).toEqual([401, 401]);
      expect(await moved.bff.endSessions({ sub: 'user-1' })).toBe(0);
      expect(sentTo(other)).toEqual([]);
      // A deploy that is rolled back has cost nothing.
      expect((await visitor.call('/api/me')).status).toBe(200);

      await site.bff.close();
      other.calls.length = 0;
      expect((await there.post('/auth/logout')).json).toEqual({});
      expect(sentTo(other)).toEqual([]);
    },
  );

  test('but outlives another spelling of the same, and a new secret', async () => {
    const site = await startDoors();
    const visitor = await site.signedIn();
    const { issuer, ...client } = site.provider.config;
    for (const main of [
      { ...client, issuer: `${issuer}/`, clientSecret: 'rotated' },
      { ...client, endpoints: { discovery: `${issuer}/.well-known/openid-configuration` } },
      { ...client, endpoints: { token: `${issuer}/token` } },
    ]) {
      const moved = await site.deploy({ providers: { main } });
      expect((await visitor.copy(moved.url).call('/api/me')).status).toBe(200);
    }
  });

  test('the same sub at a new issuer is another person, who inherits nothing', async () => {
    const second = await startProvider();
    const site = await startDoors({ providers: { second: second.config } });
    const visitor = await site.signedIn({ provider: 'main' });
    await visitor.login({ provider: 'second' });
    const moved = await site.deploy({
      providers: { main: (await startProvider()).config, second: second.config },
    });
    const there = visitor.copy(moved.url);
    await there.login({ provider: 'main' });
    expect(Object.keys((await there.session()).connections)).toEqual(['main']);
  });

  test.each([
    ['by its ID token', ['openid']],
    ['or else adopted at its first use', ['read']],
  ])('an older record is known %s', async (_, scopes) => {
    const site = await startDoors({ main: { scopes } });
    const visitor = await site.signedIn();
    const [[key, envelope]] = site.config.store.sessions;
    const envelopes = new Envelopes([SECRET], undefined, 1000);
    const { value } = await envelopes.open(key, envelope);
    delete value.connections.main.parties;
    site.config.store.values.set(key, await envelopes.seal(key, 2, value));

    const moved = await site.deploy({ providers: { main: (await startProvider()).config } });
    if (scopes.includes('openid'))
      expect(await DOORS['/verify'](visitor.copy(moved.url))).toBe(401);
    expect(await DOORS['/verify'](visitor)).toBe(200);
    expect(await DOORS['/verify'](visitor.copy(moved.url))).toBe(401);
  });
});
