import { describe, expect, test } from 'vitest';
import { startRig } from '../../support/rig.js';
import { advanceClock, eventually } from '../../support/time.js';

async function start(options = {}, user: object = { groups: ['admin', 'staff'] }) {
  const rig = await startRig(options);
  Object.assign(rig.provider.user, user);
  const visitor = rig.visitor();
  const { location } = await visitor.login();
  return {
    ...rig,
    visitor,
    error: URL.parse(location)?.searchParams.get('cloakroom_error'),
    refresh: async () => (await visitor.post('/auth/refresh')).json,
    profileSays: (claims) =>
      rig.provider.intercept('userinfo', () => ({ body: { sub: 'user-1', ...claims } })),
    warnings: () => rig.logs.map(({ message }) => message).join('\n'),
  };
}

describe('at a refresh', () => {
  test("the new ID token's claims replace the old, with no call for the profile", async () => {
    const { provider, refresh } = await start();
    provider.options.idTokenClaims = { groups: ['staff'], name: 'Renamed', level: 2 };
    expect((await refresh()).user).toEqual({
      ...{ sub: 'user-1', email: 'demo@example.com', email_verified: true },
      ...{ groups: ['staff'], name: 'Renamed', level: 2 },
    });
    expect(provider.count('userinfo')).toBe(1);
  });

  test.each([[['staff']], [undefined]])(
    'a claim that has gone from it is asked of the profile: %j',
    async (groups) => {
      const { provider, refresh, profileSays } = await start();
      provider.options.idTokenClaims = { groups: undefined };
      profileSays({ groups });
      expect((await refresh()).user.groups).toEqual(groups);
    },
  );

  test('and stays, to be asked again, while the profile is down', async () => {
    const { provider, refresh, profileSays } = await start({}, { role: 'admin' });
    provider.options.idTokenClaims = { role: undefined };
    provider.intercept('userinfo', () => ({ status: 503 }));
    expect((await refresh()).user.role).toBe('admin');
    profileSays({});
    expect((await refresh()).user.role).toBeUndefined();
  });

  test('with no profile to ask, the ID token decides, unless it says nothing of the user', async () => {
    const { provider, refresh } = await start({ main: { dialect: { profile: false } } });
    provider.options.idTokenClaims = { groups: undefined };
    expect((await refresh()).user.groups).toBeUndefined();
    Object.assign(provider.options.idTokenClaims, {
      name: undefined,
      email: undefined,
      email_verified: undefined,
    });
    expect((await refresh()).user.email).toBe('demo@example.com');
  });

  test('a claim that a rule needs is followed, though only the profile has it', async () => {
    const rig = await start(
      { allow: { claims: { role: 'staff' } }, script: { idTokenClaims: { role: undefined } } },
      { role: 'staff' },
    );
    expect((await rig.refresh()).authenticated).toBe(true);
    rig.profileSays({ role: 'former' });
    expect((await rig.refresh()).error).toBe('login_required');
  });

  test.each([
    ['rules', { groups: ['admin'] }],
    ['a function', (user) => user.groups.includes('admin')],
  ])(
    '%s in allow ends a session that no longer passes, before any call goes out',
    async (_, allow) => {
      const { provider, visitor, api, logs } = await start({ allow });
      provider.options.idTokenClaims = { groups: ['staff'] };
      advanceClock(3601);
      expect((await visitor.call('/api/me')).error).toBe('login_required');
      expect([api.calls, (await visitor.session()).authenticated]).toEqual([[], false]);
      expect(logs).toContainEqual(
        expect.objectContaining({ event: 'logout', reason: 'not_allowed' }),
      );
      await eventually(() => expect(provider.count('revocation')).toBe(2));
    },
  );

  test('a function that fails is an outage, which costs neither the session nor its new token', async () => {
    let down = false;
    const { refresh } = await start({ allow: () => !down || Promise.reject(new Error('Down')) });
    down = true;
    expect([(await refresh()).authenticated, (await refresh()).authenticated]).toEqual([
      true,
      true,
    ]);
  });
});

describe('at a sign-in', () => {
  test.each([
    [{ realm_access: { roles: ['staff'] } }, null],
    [{ 'realm_access.roles': 'staff' }, null],
    [{ 'realm_access.roles': 'guest', realm_access: { roles: ['staff'] } }, 'not_allowed'],
    [{ realm_access: { roles: ['guest'] } }, 'not_allowed'],
    [{ realm_access: 'staff' }, 'not_allowed'],
  ])('a dotted claim, given %j, ends with %s', async (user, expected) => {
    expect(
      (await start({ allow: { claims: { 'realm_access.roles': 'staff' } } }, user)).error,
    ).toBe(expected);
  });

  test.each([
    [
      { emailDomains: ['example.com'] },
      { email_verified: undefined },
      /allow.emailDomains.*"email_verified" is missing/,
    ],
    [
      { groups: ['staff'] },
      { _claim_names: { groups: 'src1' } },
      /allow.groups.*"groups" is missing.*_claim_names/,
    ],
    [{ claims: { tid: 'ours' } }, { tid: 'theirs' }, /allow.claims.tid.*none of the values/],
  ])('a refusal by %j of %j is explained in the log', async (allow, user, expected) => {
    const { error, warnings } = await start({ allow }, user);
    expect([error, warnings()]).toEqual(['not_allowed', expect.stringMatching(expected)]);
  });

  test('a profile that is down is an outage, not a refusal', async () => {
    const rig = await start({
      allow: { groups: ['staff'] },
      script: { idTokenClaims: { groups: undefined } },
    });
    rig.provider.intercept('userinfo', () => ({ status: 503 }));
    expect((await rig.visitor.login()).location).toMatch(/=provider_unavailable$/);
    expect(rig.warnings()).toMatch(/userinfo endpoint of "main" answered 503/);
  });

  test.each([
    [{}, 'not_allowed'],
    [{ hd: 'elsewhere.example' }, 'not_allowed'],
    [{ hd: 'example.com' }, null],
    [{ email: 'demo@gmail.com' }, null],
  ])("at Google, an email's domain needs hd: %j ends with %s", async (user, expected) => {
    const options = {
      main: { preset: 'google', dialect: { clientAuth: 'basic' } },
      allow: { emailDomains: ['example.com', 'gmail.com'] },
    };
    expect((await start(options, user)).error).toBe(expected);
  });
});
