import { setTimeout as sleep } from 'node:timers/promises';
import { Cluster, Redis } from 'ioredis';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { checkStore } from '../../../server/cli/check-store.js';
import { parseConfig } from '../../../server/config/parse.js';
import { Leases } from '../../../server/sessions/leases.js';
import { RedisStore } from '../../../server/sessions/stores/redis.js';
import {
  startCluster,
  startRedisNode,
  startReplicated,
  startSentinel,
} from '../../support/redis-groups.js';
import { SECRET, startProvider, startRig } from '../../support/rig.js';
import { startStoreAddress } from '../../support/store-address.js';
import { eventually, holdReply } from '../../support/time.js';
import { Visitor } from '../../support/visitor.js';

/** These tests fail by what is answered, never by a slow machine. */
const limits = { storeTimeoutSeconds: 30 };

async function started<T extends { close(): unknown }>(starting: Promise<T>) {
  const thing = await starting;
  onTestFinished(async () => void (await thing.close()));
  return thing;
}

function own<T extends Redis | Cluster>(client: T) {
  onTestFinished(() => client.disconnect());
  return client.on('error', () => {}) as T;
}

const CLIENTS = [
  ['a URL', (url) => url],
  ["the user's client", (url) => own(new Redis(url))],
];

const health = async (rig) => (await new Visitor(rig.url).send('/auth/health')).status;
const expectHealth = (rig, status) =>
  eventually(async () => expect(await health(rig)).toBe(status));
const isSignedIn = async (visitor) => (await visitor.session()).authenticated;

describe.each(CLIENTS)('by %s', (_, storeAt) => {
  test('a failover behind one address is followed, and health is 503 until the address moves', async () => {
    const pair = await started(startReplicated());
    const address = await started(startStoreAddress(pair.primary().port));
    const rig = await startRig({ store: storeAt(address.url), limits });
    const [stays, leaves] = [await rig.signedIn(), await rig.signedIn()];

    await pair.failOver();
    await expectHealth(rig, 503);
    expect(JSON.stringify(rig.logs)).toMatch(/READONLY.*This is a replica/);
    expect((await stays.call('/api/me')).status).toBe(200);
    address.pointAt(pair.primary().port);
    await expectHealth(rig, 200);
    expect((await stays.post('/auth/refresh')).status).toBe(200);

    // When the address moves in time, not one call fails.
    await pair.failOver();
    address.pointAt(pair.primary().port);
    await sleep(500);
    expect((await leaves.copy().post('/auth/logout')).status).toBe(200);
    expect([await isSignedIn(stays), await isSignedIn(leaves)]).toEqual([true, false]);
  });

  describe('a write whose reply was lost is known as its own', () => {
    async function start() {
      const address = await started(startStoreAddress((await started(startRedisNode())).port));
      const providers = { other: (await startProvider()).config };
      const rig = await startRig({ store: storeAt(address.url), limits, providers });
      return { ...rig, address, visitor: await rig.signedIn({ provider: 'main' }) };
    }
    const writeTo = (kind) => new RegExp(`cloakroom:receipt:\\{cloakroom:${kind}:`);

    test('a lease is not waited for', async () => {
      const { address, visitor, refreshes } = await start();
      const redis = own(new Redis(address.url));
      address.loseReplyTo(writeTo('lease'));
      expect((await visitor.post('/auth/refresh', { provider: 'main' })).status).toBe(200);
      expect([address.repliesToLose(), refreshes()]).toEqual([0, 1]);
      // Waiting a lease out takes 80 looks at it.
      expect(
        Number(/cmdstat_mget:calls=(\d+)/.exec(await redis.info('commandstats'))[1]),
      ).toBeLessThan(60);
    });

    test('a linked connection is kept when its old session is deleted', async () => {
      const { address, visitor } = await start();
      // A deletion: the next value is empty.
      address.loseReplyTo(new RegExp(`${writeTo('session').source}.*\r\n.*\r\n1\\..*\r\n\\$0\r\n`));
      await visitor.login({ provider: 'other' });
      expect(address.repliesToLose()).toBe(0);
      expect(Object.keys((await visitor.session()).connections).sort()).toEqual(['main', 'other']);
    });

    test('a logout is reported, and revokes', async () => {
      const { address, visitor, logs, provider } = await start();
      address.loseReplyTo(writeTo('session'));
      expect((await visitor.post('/auth/logout')).status).toBe(200);
      expect(address.repliesToLose()).toBe(0);
      expect(logs.filter((line) => line.event === 'logout')).toHaveLength(1);
      await eventually(() => expect(provider.count('revocation')).toBeGreaterThan(0));
    });
  });
});

describe('at maxmemory', () => {
  async function start() {
    const redis = await started(startRedisNode());
    const providers = { other: (await startProvider()).config };
    const rig = await startRig({ store: redis.url, limits, providers });
    return { ...rig, redis, visitor: await rig.signedIn({ provider: 'main' }) };
  }

  test.each([
    ['/logout', ({ visitor }) => visitor.copy().post('/auth/logout')],
    ['endSessions', ({ bff }) => bff.endSessions({ sub: 'user-1', provider: 'main' })],
    [
      'the back channel',
      async ({ visitor, provider }) => {
        const form = { logout_token: provider.logoutToken({ sub: 'user-1' }) };
        const reply = await visitor.send('/auth/backchannel-logout/main', { method: 'POST', form });
        expect(reply.status).toBe(200);
      },
    ],
  ])('%s signs the user out, and revokes', async (_, signOut) => {
    const rig = await start();
    await rig.redis.fill();
    await signOut(rig);
    expect(await isSignedIn(rig.visitor)).toBe(false);
    await eventually(() => expect(rig.provider.count('revocation')).toBeGreaterThan(0));
  });

  test('one connection of two can be ended', async () => {
    const { redis, visitor } = await start();
    await visitor.login({ provider: 'other' });
    await redis.fill();
    expect((await visitor.post('/auth/logout', { provider: 'other' })).status).toBe(200);
    expect(Object.keys((await visitor.session()).connections)).toEqual(['main']);
  });

  test('a refresh in flight is saved; nothing new is taken, health says so, and it recovers', async () => {
    const rig = await start();
    const held = holdReply(rig.provider);
    const refresh = rig.visitor.post('/auth/refresh', { provider: 'main' });
    await held.arrived;
    await rig.redis.fill();
    held.release();
    expect((await refresh).json.connections.main.generation).toBe(2);

    rig.provider.user.sub = 'newcomer';
    const indexes = await rig.redis.call('keys', 'cloakroom:sub:*');
    expect((await new Visitor(rig.url).login({ provider: 'main' })).location).toContain(
      'store_unavailable',
    );
    expect(await rig.redis.call('keys', 'cloakroom:sub:*')).toEqual(indexes);
    await expectHealth(rig, 503);
    expect(JSON.stringify(rig.logs)).toMatch(/OOM.*Raise Redis's maxmemory/);
    await rig.redis.free();
    await expectHealth(rig, 200);
    await rig.signedIn({ provider: 'main' });
  });

  test('check warns of a policy that evicts, and fails while Redis is full', async () => {
    const { redis, config } = await start();
    const check = async () => (await checkStore(parseConfig(config))).at(-1);
    expect(await check()).toMatchObject({ level: 'ok' });
    await redis.fill();
    expect(await check()).toMatchObject({ level: 'fail', hint: expect.stringMatching(/^Raise/) });
    await redis.call('config', 'set', 'maxmemory', '1gb', 'maxmemory-policy', 'volatile-lru');
    expect(await check()).toMatchObject({ level: 'warn', text: expect.stringMatching(/evicts/) });
  });
});

test('a holder that a read-only store has silenced is not taken for dead', async () => {
  const redis = await started(startRedisNode());
  const store = new RedisStore(own(new Redis(redis.url)));
  const watched = new RedisStore(store.client);
  const looks = vi.spyOn(watched, 'get');
  const [holder, waiter] = [new Leases(store, 60_000), new Leases(watched, 60_000)];
  const release = await holder.acquire({ key: 'session' }, 'main');
  await redis.call('config', 'set', 'min-replicas-to-write', 1);
  await expect(waiter.acquire({ key: 'session' }, 'main')).rejects.toThrow('NOREPLICAS');
  // It gave up at its challenge, well short of the 80 looks after which it would take over.
  expect(looks.mock.calls.length).toBeLessThan(60);
  release();
  await Promise.all([holder.close(), waiter.close()]);
});

test('a planned Sentinel failover loses only the writes made before Sentinel announces it', async () => {
  const group = await started(startSentinel());
  const client = own(new Redis({ ...group.options, failoverDetector: true }));
  const rig = await startRig({ store: client, limits });
  const [stays, leaves] = [await rig.signedIn(), await rig.signedIn()];
  const [before, after] = group.nodes;
  const store = new RedisStore(client);

  await group.failOver();
  const writes = [];
  do {
    const key = `write:${writes.length}`;
    if (await store.swap(key, undefined, 'x', 600_000)) writes.push({ key, at: performance.now() });
    await sleep(20);
  } while (client.stream.remotePort !== after.port);

  // A default client would stay until the old primary is told to follow, ten seconds or so later.
  expect(await before.says('role:master', 'info')).toBe(true);
  const lost = [];
  for (const { key, at } of writes) if (!(await store.get(key))) lost.push(at);
  console.log(`Sentinel: writes were lost for ${Math.round(lost.at(-1) - lost[0] || 0)} ms.`);

  expect((await leaves.copy().post('/auth/logout')).status).toBe(200);
  await eventually(async () => expect(await before.says('role:slave', 'info')).toBe(true));
  expect([await isSignedIn(stays), await isSignedIn(leaves)]).toEqual([true, false]);
});

test('a frozen shard of a cluster fails only its own sessions, in a batch and at logout', async () => {
  const { shards, seeds } = await started(startCluster());
  const rig = await startRig({ store: own(new Cluster(seeds)), rateLimit: false });
  const sessionsOf = async (shard) => (await shard.call('keys', 'cloakroom:session:*')).length;
  // The shard with the queue of revocations, which every logout writes to.
  const slot = await shards[0].call('cluster', 'keyslot', 'cloakroom:revocations');
  const frozen = shards[Math.floor(slot / 5462)];
  const [spared, hit] = [[], []];
  while (spared.length < 6 || hit.length < 2) {
    const visitor = await rig.signedIn();
    ((await sessionsOf(frozen)) > hit.length ? hit : spared).push(visitor);
  }
  const statuses = async (visitors, call) =>
    (await Promise.all(visitors.map(call))).map((reply) => reply.status);

  frozen.pause();
  expect(await statuses([...spared, ...hit], (visitor) => visitor.call('/api/me'))).toEqual([
    ...spared.map(() => 200),
    ...hit.map(() => 503),
  ]);
  expect(await statuses(spared, (visitor) => visitor.copy().post('/auth/logout'))).toEqual(
    spared.map(() => 200),
  );
  frozen.resume();
  for (const visitor of spared) expect(await isSignedIn(visitor)).toBe(false);
  for (const visitor of hit) expect(await isSignedIn(visitor)).toBe(true);
});

test('two apps with different secrets count their calls apart', async () => {
  const redis = await started(startRedisNode());
  const rig = await startRig({ store: redis.url, limits, rateLimit: { login: 1 } });
  const other = await rig.another({ secrets: [`another ${SECRET}`] });
  for (const app of [rig, other]) {
    await expectHealth(app, 200);
    expect((await app.visitor().send('/auth/login')).status).toBe(302);
  }
  await eventually(async () =>
    expect(await redis.call('keys', 'cloakroom:rate:*')).toHaveLength(2),
  );
});

test('endSessions for a user with 60 sessions revokes a few at a time, and tidies the index', async () => {
  const redis = await started(startRedisNode());
  const rig = await startRig({ store: redis.url, limits });
  for (let i = 0; i < 60; i++) await rig.signedIn();
  await redis.call('del', ...(await redis.call('keys', 'cloakroom:session:*')).slice(0, 10));
  let [now, most] = [0, 0];
  rig.provider.intercept('revocation', async () => {
    most = Math.max(most, ++now);
    await sleep(30);
    now--;
  });

  expect(await rig.bff.endSessions({ sub: 'user-1' })).toBe(50);
  await eventually(() => expect(rig.provider.count('revocation')).toBeGreaterThanOrEqual(50));
  expect(most).toBeLessThanOrEqual(16);
  expect(await redis.call('keys', 'cloakroom:sub:*')).toEqual([]);
  expect(await redis.call('keys', 'cloakroom:session:*')).toEqual([]);
});
