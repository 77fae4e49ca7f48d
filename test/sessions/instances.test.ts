import { describe, expect, test } from 'vitest';
import { startRig } from '../support/rig.js';
import { sharedStores } from '../support/stores.js';
import { advanceClock, eventually, holdReply } from '../support/time.js';

describe.each(sharedStores())('two instances on the $name store', ({ setting }) => {
  async function start() {
    const rig = await startRig({ store: setting() });
    const here = await rig.signedIn();
    return { ...rig, here, there: here.copy((await rig.another()).url) };
  }

  test('make one refresh between them', async () => {
    const { here, there, refreshes } = await start();
    advanceClock(3601);
    const calls = Array.from({ length: 40 }, (_, i) => (i % 2 ? here : there).call('/api/me'));
    expect((await Promise.all(calls)).map((reply) => reply.status)).toEqual(Array(40).fill(200));
    expect(refreshes()).toBe(1);
  });

  test('both honour a logout from the next request on', async () => {
    const { here, there } = await start();
    expect((await there.call('/api/me')).status).toBe(200);
    await here.post('/auth/logout');
    expect((await there.call('/api/me')).status).toBe(401);
  });

  test('let a logout win against a refresh in flight, whose new tokens are revoked', async () => {
    const { here, there, provider } = await start();
    const held = holdReply(provider);
    const refresh = there.post('/auth/refresh');
    await held.arrived;
    await here.post('/auth/logout');
    held.release();

    expect([(await refresh).status, (await there.session()).authenticated]).toEqual([401, false]);
    const newest = provider.issued.findLast((secret) => secret.startsWith('refresh'));
    const revoked = () => provider.calls.map((call) => call.params.token);
    await eventually(() => expect(revoked()).toContain(newest));
  });
});
