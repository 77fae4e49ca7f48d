import { readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { Cluster, Redis } from 'ioredis';
import { open } from 'lmdb';
import { afterAll, describe, expect, onTestFinished, test } from 'vitest';
import { FileStore } from '../../server/sessions/stores/file.js';
import { loadLmdb } from '../../server/sessions/stores/lmdb.js';
import { MemoryStore } from '../../server/sessions/stores/memory.js';
import { openStore } from '../../server/sessions/stores/open.js';
import { makeFolder } from '../support/command.js';
import { startRedis } from '../support/redis.js';
import { startCluster, startSentinel } from '../support/redis-groups.js';
import { startRig } from '../support/rig.js';
import { hasRedis, tempFolder } from '../support/stores.js';
import { advanceClock } from '../support/time.js';
import { LONG, testContract } from './contract.js';

const cleanups = [];
afterAll(async () => {
  for (const cleanup of cleanups.reverse()) await cleanup();
});

async function redisServer() {
  const redis = await startRedis();
  cleanups.push(redis.close);
  return redis;
}

function client(instance) {
  cleanups.push(() => instance.disconnect());
  return instance;
}

function folder() {
  const { path, remove } = makeFolder();
  cleanups.push(remove);
  return path;
}

async function cluster() {
  const { seeds, close } = await startCluster();
  cleanups.push(close);
  return client(new Cluster(seeds, { keyPrefix: 'shop:' }));
}

async function sentinel() {
  const { options, close } = await startSentinel();
  cleanups.push(close);
  return client(new Redis({ ...options, failoverDetector: true }));
}

describe.for(
  [
    ['memory', () => 'memory'],
    ['file', () => `file:${folder()}`],
    ['Redis by URL', async () => (await redisServer()).url],
    ['Redis Cluster', cluster],
    ['Redis through Sentinel', sentinel],
  ].filter(([name]) => hasRedis || !name.startsWith('Redis')),
)('the contract: %s', ([name, makeSetting]) =>
  testContract(makeSetting, { counts: name.startsWith('Redis') }),
);

describe('the file store', () => {
  test('keeps its files to their owner, and out of git', async () => {
    const path = join(tempFolder(), 'store');
    await new FileStore(path).close();
    const modes = readdirSync(path).map((name) => [name, statSync(join(path, name)).mode & 0o777]);
    expect(Object.fromEntries(modes)).toEqual({
      '.gitignore': 0o600,
      'sessions.mdb': 0o600,
      'sessions.mdb-lock': 0o600,
    });
    expect(statSync(path).mode & 0o777).toBe(0o700);
  });

  test('sweeps what has expired, and only that', async () => {
    const path = tempFolder();
    const store = new FileStore(path);
    await Promise.all(
      Array.from({ length: 1200 }, (_, i) => store.swap(`k${i}`, undefined, 'v', 60_000)),
    );
    await store.add('set', 'member', 60_000);
    await store.swap('k0', 'v', 'renewed', LONG);
    advanceClock(61);
    await store.sweep();
    await store.close();

    const files = open({ path: join(path, 'sessions.mdb'), overlappingSync: false });
    expect([...files.openDB('values', {}).getKeys()]).toEqual(['k0']);
    expect(files.openDB('expiries', {}).getKeysCount()).toBe(1);
    await files.close();
  });

  test('keeps sessions across a restart', async () => {
    const rig = await startRig({ store: `file:${tempFolder()}` });
    const visitor = await rig.signedIn();
    await rig.bff.close();
    expect((await visitor.copy((await rig.another()).url).call('/api/me')).status).toBe(200);
  });

  test.each([
    ['nativeAddon', () => loadLmdb()],
    ['Txn', () => loadLmdb().nativeAddon],
  ])('works with an lmdb that exports no %s', async (name, findOwner) => {
    const owner = findOwner();
    const original = owner[name];
    onTestFinished(() => void (owner[name] = original));
    Reflect.deleteProperty(owner, name);
    const store = new FileStore(tempFolder());
    await store.swap('key', undefined, 'value', LONG);
    expect(store.get('key')).toBe('value');
    await store.close();
  });

  test('says so when its folder cannot be made', async () => {
    await expect(startRig({ store: `file:${import.meta.filename}/store` })).rejects.toThrow(
      /store: cannot be opened/,
    );
  });
});

test('a memory store with a capacity forgets its oldest write', async () => {
  const store = new MemoryStore(2);
  for (const key of ['a', 'b', 'c']) await store.swap(key, undefined, key, LONG);
  expect(['a', 'b', 'c'].map((key) => store.get(key))).toEqual([undefined, 'b', 'c']);
});

describe("a user's Redis client", () => {
  // None of these connects.
  const lazy = { lazyConnect: true };
  const watched = { ...lazy, name: 'main', sentinels: [{ host: '127.0.0.1', port: 1 }] };

  test.each([
    ['Sentinel, by default', () => new Redis(watched), [/failoverDetector: true/]],
    ['Sentinel, with a detector', () => new Redis({ ...watched, failoverDetector: true }), []],
    ['a cluster, by default', () => new Cluster([], lazy), []],
    ["a cluster's replicas", () => new Cluster([], { ...lazy, scaleReads: 'all' }), [/scaleReads/]],
  ])('for %s is warned of only if it could undo a logout', (_, client, expected) => {
    const warnings = [];
    openStore({ store: client() }, { warn: (_, message) => warnings.push(message) });
    expect(warnings).toEqual(expected.map((words) => expect.stringMatching(words)));
  });
});

test.skipIf(!hasRedis)('a Redis client behind a lazy Proxy is known for one', async () => {
  const redis = client(new Redis((await redisServer()).url));
  const store = new Proxy({}, { get: (_, name) => redis[name]?.bind?.(redis) ?? redis[name] });
  expect((await (await startRig({ store })).visitor().send('/auth/health')).status).toBe(200);
});
