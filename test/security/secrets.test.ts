import { inspect } from 'node:util';
import { expect, test } from 'vitest';
import { SECRET, startRig } from '../support/rig.js';
import { OpenStore } from '../support/stores.js';
import { advanceClock } from '../support/time.js';

/** Providers that fail while repeating all that they were sent, or all that they would have said. */
const FAULTS = {
  none: () => undefined,
  'an OAuth error': ({ params, headers }) => ({
    status: 400,
    body: {
      error: 'invalid_request',
      error_description: `${Object.values(params).reverse()} ${headers.authorization}`,
    },
  }),
  'a dead grant': ({ params }) => ({
    status: 400,
    body: {
      error: 'invalid_grant',
      error_description: `${params.refresh_token ?? params.device_code}`,
    },
  }),
  'an HTML page': ({ params, headers }) => ({
    status: 500,
    body: `<pre>${inspect([params, headers])}`,
  }),
  'broken JSON': async ({ proceed }) => ({
    headers: { 'content-type': 'application/json' },
    body: JSON.stringify((await proceed()).body ?? {}).slice(0, -1),
  }),
  'a bad ID token': async ({ proceed }) => ({
    body: { ...(await proceed()).body, id_token: 'a.b.c', token_type: 7 },
  }),
  'a dropped connection': ({ res }) => void res.destroy(),
};

test.each(Object.keys(FAULTS))(
  'no secret reaches a reply, a log, an event or an error, given %s',
  async (name) => {
    const store = new OpenStore();
    const errors = [];
    const rig = await startRig({
      store,
      fallback: (req, res) =>
        rig.bff
          .accessToken(req)
          .catch((error) => errors.push(error))
          .then(() => res.end()),
    });
    const { provider } = rig;
    const events = [];
    for (const event of ['login', 'refresh', 'logout', 'failure'])
      rig.bff.on(event, (seen) => events.push(seen));
    const [user, leaver, tv, newcomer] = [
      await rig.signedIn(),
      await rig.signedIn(),
      rig.visitor(),
      rig.visitor(),
    ];
    provider.approveDevice((await tv.post('/auth/device')).json.userCode);
    const callback = await newcomer.authorize();

    for (const endpoint of ['token', 'device', 'revocation'])
      provider.intercept(endpoint, FAULTS[name]);
    await newcomer.send(callback);
    await newcomer.post('/auth/device');
    advanceClock(2);
    await tv.post('/auth/device/poll');
    await leaver.post('/auth/logout');
    advanceClock(3601);
    for (const path of ['/own-route', '/api/me', '/auth/session', '/auth/verify'])
      await user.call(path);
    for (const route of ['refresh', 'token', 'connect']) await user.post(`/auth/${route}`);
    await rig.api.close();
    await user.call('/api/me');
    store.before = () =>
      Promise.reject(Object.assign(new Error('redis://:store-password@db'), { args: [SECRET] }));
    for (const path of ['/own-route', '/api/me']) await user.call(path);

    const { clientId, clientSecret } = provider.config;
    const basic = provider.calls
      .find((call) => call.endpoint === 'token')
      .headers.authorization.slice(6);
    const tokens = provider.issued.filter((secret) => /^(access|refresh|device)-/.test(secret));
    const replies = [user, leaver, tv, newcomer].flatMap((visitor) =>
      visitor.replies.map(({ headers, text }) => [headers, text]),
    );
    const urls = [...provider.calls, ...rig.api.calls].map((call) => call.url);
    const seen = inspect([replies, urls, rig.logs, events, errors], {
      depth: null,
      maxStringLength: null,
      maxArrayLength: null,
      breakLength: Infinity,
    });

    // The search is over the real thing: what is public does turn up in it.
    expect([seen.includes(clientId), tokens.length > 4, errors.length > 0]).toEqual([
      true,
      true,
      true,
    ]);
    for (const secret of [...tokens, clientSecret, basic, SECRET, 'store-password']) {
      expect(seen).not.toContain(secret.slice(-14));
    }
  },
);
