// A prefetch or a double click loads one callback twice. A provider revokes a grant whose code it sees again.
import { describe, expect, onTestFinished, test } from 'vitest';
import { follow, screenOf, startPairing, statusOf } from '../../features/pairing/rig.js';
import { startOidcProvider } from '../../support/oidc-provider.js';
import { startBff, startRig } from '../../support/rig.js';
import { OpenStore, sharedStores } from '../../support/stores.js';
import { advanceClock, eventually } from '../../support/time.js';
import { Visitor } from '../../support/visitor.js';

describe.each([...sharedStores(), { name: 'cookie', setting: () => 'cookie' }])(
  '$name',
  (store) => {
    test('at oidc-provider, two instances redeem the code once, and both loads end signed in', async () => {
      let oidc: Awaited<ReturnType<typeof startOidcProvider>>;
      const first = await startBff(async (bffUrl) => {
        oidc = await startOidcProvider({ bffUrl });
        onTestFinished(oidc.close);
        return { store: store.setting(), providers: { main: oidc.config } };
      });
      const visitor = first.visitor();
      const atProvider = new Visitor(oidc.issuer);
      let { location } = await visitor.send('/auth/login?returnTo=/orders');
      while (!location.startsWith(first.url)) ({ location } = await atProvider.send(location));

      const loads = [visitor, visitor.copy((await startBff(first.config)).url)];
      const replies = await Promise.all(loads.map((load) => load.send(location)));
      expect(replies.map((reply) => reply.location)).toEqual(Array(2).fill(`${first.url}/orders`));
      expect(oidc.grants).toEqual(['authorization_code']);
      for (const load of loads)
        expect((await load.post('/auth/refresh')).json.authenticated).toBe(true);
    });
  },
);

async function loadOnce(options = {}) {
  const rig = await startRig(options);
  const visitor = rig.visitor();
  const callback = await visitor.authorize();
  const late = visitor.copy();
  const first = await visitor.send(callback);
  return { ...rig, visitor, first, late, again: () => late.send(callback) };
}

test('a refusal is repeated too, without the code being sent again', async () => {
  const { first, again, provider } = await loadOnce({ allow: { groups: ['staff'] } });
  expect(first.location).toMatch(/=not_allowed$/);
  expect([(await again()).location, provider.count('token')]).toEqual([first.location, 1]);
});

test.each([
  ['a minute later', () => advanceClock(61)],
  ['after a logout', (visitor) => visitor.post('/auth/logout')],
])('a copy of the login gets no ticket %s', async (_name, meanwhile) => {
  const { visitor, late, again, provider } = await loadOnce();
  await meanwhile(visitor);
  expect((await again()).location).toMatch(/=invalid_callback$/);
  expect([late.cookies.has('cloakroom'), provider.count('token')]).toEqual([false, 1]);
});

test('a made-up code leaves nothing in the store', async () => {
  const store = new OpenStore();
  const stranger = (await startRig({ store })).visitor();
  const callback = (await stranger.authorize()).replace('code=code', 'code=made-up');
  expect((await stranger.send(callback)).location).toMatch(/=invalid_callback$/);
  await eventually(() => expect([...store.values.keys()]).toEqual([]));
});

test("a paired login's callback is redeemed once as well", async () => {
  const { authorize, phone, tv, provider } = await startPairing();
  const callback = await authorize();
  const pages = await Promise.all(
    [phone, phone.copy()].map(async (load) => follow(load, await load.send(callback))),
  );
  expect(pages.map(screenOf)).toEqual(['approved', 'approved']);
  expect([provider.count('token'), await statusOf(tv)]).toEqual([1, 'approved']);
});
