import { once } from 'node:events';
import { describe, expect, onTestFinished, test } from 'vitest';
import { WebSocket } from 'ws';
import { listen } from '../support/listen.js';
import { IS_REMOTE, startRig, type RigOptions } from '../support/rig.js';
import { OpenStore } from '../support/stores.js';
import { advanceClock } from '../support/time.js';

/** A rig whose `/api` has these settings, and answers anyone with the headers that it got. */
async function start(settings: object, options?: RigOptions) {
  const echo = await listen((req, res) =>
    res.writeHead(200, { 'content-type': 'application/json' }).end(JSON.stringify(req.headers)),
  );
  onTestFinished(echo.close);
  return startRig({ apis: { '/api': { target: echo.url, ...settings } }, ...options });
}

describe.each(['user', 'app', 'none'])('allow, on an API with credential %s', (credential) => {
  test.each(
    [
      ['rules', { groups: ['admin'] }],
      ['a function', (user) => user.groups?.includes('admin')],
    ].slice(0, IS_REMOTE ? 1 : 2),
  )('as %s, lets in only those named, and signs nobody out', async (_kind, allow) => {
    const rig = await start({ credential, allow });
    const user = await rig.signedIn();
    rig.provider.user.groups = ['admin'];
    const admin = await rig.signedIn();

    expect((await admin.call('/api/x')).status).toBe(200);
    expect(await user.call('/api/x')).toMatchObject({ status: 403, error: 'not_allowed' });
    expect((await user.session()).authenticated).toBe(true);
    expect((await rig.visitor().call('/api/x')).status).toBe(401);
  });
});

test.skipIf(IS_REMOTE)('allow holds for a WebSocket', async () => {
  const rig = await start({ allow: { groups: ['admin'] } });
  const headers = { cookie: (await rig.signedIn()).cookieHeader, origin: rig.url };
  const socket = new WebSocket(`${rig.url.replace('http', 'ws')}/api/live`, { headers });
  const [, res] = await once(socket, 'unexpected-response');
  expect(res.headers['x-cloakroom-error']).toBe('not_allowed');
});

describe('an optional API', () => {
  const tokenSent = async (visitor) => 'authorization' in (await visitor.call('/api/x')).json;

  test('gets a token from users, and none from visitors or once a session has ended', async () => {
    const rig = await start({ credential: 'optional' });
    const user = await rig.signedIn();
    expect([await tokenSent(rig.visitor()), await tokenSent(user)]).toEqual([false, true]);

    rig.provider.revokeGrants();
    advanceClock(3601);
    expect([await tokenSent(user), await tokenSent(user)]).toEqual([false, false]);
    expect(rig.refreshes()).toBe(1);
  });

  test.skipIf(IS_REMOTE)(
    'does not take a user for a visitor while the provider or the store is down',
    async () => {
      const store = new OpenStore();
      const rig = await start({ credential: 'optional' }, { store });
      const user = await rig.signedIn();
      await rig.provider.stop();
      advanceClock(3601);
      expect((await user.call('/api/x')).error).toBe('provider_unavailable');

      store.get = () => Promise.reject(new Error('Down'));
      expect((await user.call('/api/x')).error).toBe('store_unavailable');
      expect((await rig.visitor().call('/api/x')).status).toBe(200);
    },
  );
});

test.skipIf(IS_REMOTE)('an API with no credential never gets one, and needs no store', async () => {
  const store = new OpenStore();
  const rig = await start({ credential: 'none' }, { store });
  const user = await rig.signedIn();
  store.get = () => Promise.reject(new Error('Down'));
  const { status, json } = await user.call('/api/x', { headers: { authorization: 'Bearer own' } });
  expect([status, json.authorization, json.cookie]).toEqual([200, undefined, undefined]);
});

test('a header set to null is dropped', async () => {
  const rig = await start({ headers: { Origin: null, 'X-Key': 'k' } });
  const { json } = await (await rig.signedIn()).call('/api/x', { headers: { origin: rig.url } });
  expect([json.origin, json['x-key']]).toEqual([undefined, 'k']);
});
