import { afterAll, beforeAll, expect, test } from 'vitest';
import { openStore } from '../../server/sessions/stores/open.js';
import { startRig } from '../support/rig.js';
import { eventually } from '../support/time.js';

export const LONG = 600_000;

/** What every `Store` must do. Call it inside a `describe`. `makeSetting` gives the `store` setting. */
export function testContract(makeSetting, { counts = true } = {}) {
  let setting;
  let store;
  beforeAll(async () => {
    setting = await makeSetting();
    store = openStore({ store: setting, publicUrl: 'https://app.example', secrets: [] }, console);
  });
  afterAll(() => store.close?.());

  test('a swap happens only from the expected value', async () => {
    expect(await store.get('a')).toBeUndefined();
    expect(await store.swap('a', 'x', 'one', LONG)).toBe(false);
    expect(await store.swap('a', undefined, 'one', LONG)).toBe(true);
    expect(await store.swap('a', undefined, 'one', LONG)).toBe(false);
    expect(await store.swap('a', undefined, 'two', LONG)).toBe(false);
    expect(await store.swap('a', 'x', undefined, LONG)).toBe(false);
    expect(await store.swap('a', 'one', 'x'.repeat(100_000), LONG)).toBe(true);
    expect(await store.get('a')).toHaveLength(100_000);
  });

  test('a deleted value is not written again', async () => {
    await store.swap('b', undefined, 'one', LONG);
    expect(await store.swap('b', 'one', undefined, LONG)).toBe(true);
    expect(await store.swap('b', 'one', undefined, LONG)).toBe(false);
    expect(await store.swap('b', 'one', 'two', LONG)).toBe(false);
    expect(await store.get('b')).toBeUndefined();
  });

  test('of many writers at once, exactly one wins', async () => {
    const won = await Promise.all(
      Array.from({ length: 50 }, (_, i) => store.swap('c', undefined, `${i}`, LONG)),
    );
    expect(won.filter(Boolean)).toHaveLength(1);
    expect(await store.get('c')).toBe(`${won.indexOf(true)}`);
  });

  test('a value expires, and then counts as absent', async () => {
    await store.swap('d', undefined, 'one', LONG);
    await store.swap('d', 'one', 'two', 20);
    await eventually(async () => expect(await store.get('d')).toBeUndefined());
    expect(await store.swap('d', undefined, 'three', LONG)).toBe(true);
  });

  test('a set holds each member once, until it is removed or expires', async () => {
    for (const member of ['x', 'x', 'y']) await store.add('s', member, LONG);
    await store.add('s', 'brief', 20);
    await store.add('s2', 'neighbour', LONG);
    await store.remove('s', 'y');
    await store.remove('none', 'y');
    await eventually(async () => expect(await store.list('s')).toEqual(['x']));
    expect(await store.list('none')).toEqual([]);
  });

  test('a swap from no value to no value only says whether there is none', async () => {
    expect(await store.swap('e', undefined, undefined, LONG)).toBe(true);
    await store.swap('e', undefined, 'one', LONG);
    expect(await store.swap('e', undefined, undefined, LONG)).toBe(false);
    expect(await store.get('e')).toBe('one');
  });

  test('reads that are made as one keep their order, and their gaps', async () => {
    for (const key of ['f', 'g",\\']) await store.swap(key, undefined, key, LONG);
    const keys = ['g",\\', 'none', 'f', 'f'];
    const values = await (store.getMany?.(keys) ?? Promise.all(keys.map((key) => store.get(key))));
    expect(values).toEqual([keys[0], undefined, 'f', 'f']);
  });

  if (counts)
    test('each call is counted once, until the time that the first began has passed', async () => {
      const counted = await Promise.all(
        Array.from({ length: 20 }, () => store.countCall('n', LONG)),
      );
      expect(counted.map(({ count }) => count).sort((a, b) => a - b)).toEqual(
        counted.map((_, i) => i + 1),
      );
      const { ttl } = await store.countCall('n', 10 * LONG);
      expect(ttl > LONG / 2 && ttl <= LONG).toBe(true);

      await store.countCall('brief', 20);
      await eventually(async () => expect((await store.countCall('brief', 20)).count).toBe(1));
    });

  test('a BFF runs on it, from login to logout', async () => {
    const visitor = await (await startRig({ store: setting })).signedIn();
    const copy = visitor.copy();
    expect((await visitor.post('/auth/refresh')).json.connections.main.generation).toBe(2);
    await visitor.post('/auth/logout');
    expect((await copy.call('/api/me')).status).toBe(401);
  });
}
