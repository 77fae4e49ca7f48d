import { Readable } from 'node:stream';
import { describe, expect, onTestFinished, test } from 'vitest';
import { startRedis } from '../support/redis.js';
import { startRig } from '../support/rig.js';
import { hasRedis, OpenStore } from '../support/stores.js';

const from = (address) => ({ headers: { 'x-forwarded-for': address } });

test('a body past the limit is a 413, whether or not it declares its length', async () => {
  const visitor = await (await startRig({ limits: { bodyBytes: 100 } })).signedIn();
  for (const body of ['x'.repeat(101), Readable.from(Array(64).fill(Buffer.alloc(1024)))]) {
    const reply = await visitor.call('/auth/logout', { method: 'POST', body });
    expect([reply.status, reply.json.message]).toEqual([413, expect.stringContaining('100 bytes')]);
  }
  expect((await visitor.session()).authenticated).toBe(true);
});

describe('rate limits', () => {
  test.each([
    ['login', 'GET', '/auth/login'],
    ['device', 'POST', '/auth/device'],
    ['connect', 'POST', '/auth/connect'],
    ['backchannelLogout', 'POST', '/auth/backchannel-logout/main'],
  ])('%s answers 429 with Retry-After, and spares the provider', async (limit, method, path) => {
    const rig = await startRig({ rateLimit: { [limit]: 2 } });
    const call = () => rig.visitor().call(path, { method });
    expect([(await call()).status, (await call()).status]).not.toContain(429);
    const calls = rig.provider.calls.length;

    const refused = await call();
    expect([refused.status, refused.error]).toEqual([429, 'rate_limited']);
    expect(Number(refused.headers['retry-after'])).toBeGreaterThan(0);
    expect(rig.provider.calls).toHaveLength(calls);
  });

  test('refreshes are counted by session, and a refusal signs nobody out', async () => {
    const rig = await startRig({ rateLimit: { refresh: 1 } });
    const [one, two] = [await rig.signedIn(), await rig.signedIn()];
    const statuses = [];
    for (const visitor of [one, one, two])
      statuses.push((await visitor.post('/auth/refresh')).status);
    expect(statuses).toEqual([200, 429, 200]);
    expect((await one.call('/api/me')).status).toBe(200);
  });

  test('can be turned off', async () => {
    const rig = await startRig({ rateLimit: false });
    const replies = await Promise.all(
      Array.from({ length: 130 }, () => rig.visitor().post('/auth/connect')),
    );
    expect(replies.map((reply) => reply.status)).not.toContain(429);
  });

  test.each([
    [false, '192.0.2.1', '192.0.2.2', 429],
    [true, '192.0.2.1', '192.0.2.2', 302],
    [true, '192.0.2.1, 192.0.2.9', '192.0.2.2, 192.0.2.9', 429],
    [true, '192.0.2.1:1000', '192.0.2.1:2000', 429],
    [2, '192.0.2.1, 192.0.2.9', '192.0.2.2, 192.0.2.9', 302],
    [['loopback'], '192.0.2.1', '192.0.2.2', 302],
    [['192.0.2.0/24'], '192.0.2.1', '192.0.2.2', 429],
    [true, '2001:db8::1', '2001:0db8:0:0:ffff::2', 429],
    [true, '2001:db8::1', '2001:db8:0:1::1', 302],
  ])(
    'with trustProxy %j, a call for %s and then one for %s gets %i',
    async (trustProxy, first, second, status) => {
      const rig = await startRig({ trustProxy, rateLimit: { login: 1 } });
      await rig.visitor().send('/auth/login', from(first));
      expect((await rig.visitor().send('/auth/login', from(second))).status).toBe(status);
    },
  );

  test.each([
    [
      'a store that counts more is believed, and then spared the flood',
      [1, 4],
      [302, 429, 429, 429, 429],
    ],
    ['a store that has missed some does not raise the limit', [1, 1, 1], [302, 302, 302, 429, 429]],
  ])('%s', async (_, counts, expected) => {
    let asked = 0;
    const countCall = async () => ({ count: counts[asked++], ttl: 60_000 });
    const store = Object.assign(new OpenStore(), { countCall });
    const visitor = (await startRig({ store, rateLimit: { login: 3 } })).visitor();
    const statuses = [];
    while (statuses.length < 5) statuses.push((await visitor.send('/auth/login')).status);
    expect([statuses, asked]).toEqual([expected, counts.length]);
  });

  test.skipIf(!hasRedis)('are shared through Redis, and still hold while it is down', async () => {
    const redis = await startRedis();
    onTestFinished(redis.close);
    const rig = await startRig({ store: redis.url, trustProxy: true, rateLimit: { login: 1 } });
    const other = await rig.another();
    for (const instance of [rig, other]) await instance.visitor().send('/auth/health');
    const login = async (instance, address) =>
      (await instance.visitor().send('/auth/login', from(address))).status;

    expect([await login(rig, '192.0.2.1'), await login(other, '192.0.2.1')]).toEqual([302, 429]);
    redis.pause();
    expect([await login(rig, '192.0.2.2'), await login(rig, '192.0.2.2')]).toEqual([302, 429]);
  });
});
