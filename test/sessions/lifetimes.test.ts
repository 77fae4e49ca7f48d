import { describe, expect, test } from 'vitest';
import { startRig } from '../support/rig.js';
import { OpenStore } from '../support/stores.js';
import { advanceClock } from '../support/time.js';

const DAY = 86_400;

describe.each(['memory', 'cookie'])('on the %s store', (store) => {
  async function statusesAfter(gaps, session = {}) {
    const visitor = await (await startRig({ store, session })).signedIn();
    const statuses = [];
    for (const gap of gaps) {
      advanceClock(gap);
      statuses.push((await visitor.call('/api/me')).status);
    }
    return statuses;
  }

  test('the idle limit of 90 days slides with each use', async () => {
    expect(await statusesAfter([89 * DAY, 89 * DAY, 91 * DAY])).toEqual([200, 200, 401]);
  });

  test('the absolute limit does not', async () => {
    expect(await statusesAfter([400, 400, 400], { absoluteSeconds: 1000 })).toEqual([
      200, 200, 401,
    ]);
  });
});

test('sliding the idle limit does not write on every request', async () => {
  const store = new OpenStore();
  const visitor = await (await startRig({ store })).signedIn();
  const { writes } = store;
  for (let i = 0; i < 20; i++) {
    advanceClock(60);
    await visitor.call('/api/me');
  }
  expect(store.writes).toBe(writes);
});

test('a user in a long-lived session can still be found and signed out', async () => {
  const rig = await startRig();
  const visitor = await rig.signedIn();
  for (let i = 0; i < 3; i++) {
    advanceClock(60 * DAY);
    expect((await visitor.send('/auth/session')).headers['set-cookie']).toHaveLength(1);
  }
  expect(await rig.bff.endSessions({ sub: 'user-1' })).toBe(1);
});
