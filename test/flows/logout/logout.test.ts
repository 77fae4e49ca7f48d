import { describe, expect, onTestFinished, test } from 'vitest';
import { startOidcProvider } from '../../support/oidc-provider.js';
import { startBff, startRig } from '../../support/rig.js';
import { sharedStores, tempFolder } from '../../support/stores.js';
import { advanceClock, createGate, eventually } from '../../support/time.js';
import { Visitor } from '../../support/visitor.js';

const liveTokens = (provider) => provider.issued.filter((secret) => provider.introspect(secret));
const isSignedIn = async (visitor) => (await visitor.session()).authenticated;

describe('logout', () => {
  test('clears the cookie, kills its copies, revokes, and gives the end-session address', async () => {
    const rig = await startRig();
    const visitor = await rig.signedIn();
    const copy = visitor.copy();
    await copy.call('/api/me');

    const url = new URL((await visitor.post('/auth/logout', { returnTo: '/bye' })).json.logoutUrl);
    expect(Object.fromEntries(url.searchParams)).toMatchObject({
      id_token_hint: rig.provider.issued.find((secret) => secret.startsWith('ey')),
      post_logout_redirect_uri: `${rig.url}/bye`,
    });
    expect(visitor.cookies.size).toBe(0);
    expect((await copy.call('/api/me')).error).toBe('login_required');
    await eventually(() => expect(liveTokens(rig.provider)).toEqual([]));
  });

  test('with no session succeeds', async () => {
    expect(await (await startRig()).visitor().post('/auth/logout')).toMatchObject({
      status: 200,
      json: {},
    });
  });

  test.each(['memory', 'cookie'])('is not undone by a call in flight (%s store)', async (store) => {
    const rig = await startRig({ store });
    const visitor = await rig.signedIn();
    const [arrived, released] = [createGate(), createGate()];
    rig.api.respond((_req, res) => (arrived.open(), released.opened.then(() => res.end())));
    const slow = visitor.call('/api/slow');
    await arrived.opened;
    await visitor.post('/auth/refresh');
    await visitor.post('/auth/logout');
    released.open();
    await slow;
    expect([visitor.cookies.size, await isSignedIn(visitor)]).toEqual([0, false]);
  });

  test('does not wait for a provider that hangs, and revokes once it is back', async () => {
    const rig = await startRig();
    const visitor = await rig.signedIn();
    const back = createGate();
    const mend = rig.provider.intercept('revocation', () =>
      back.opened.then(() => ({ status: 503 })),
    );
    expect((await visitor.post('/auth/logout')).status).toBe(200);
    expect(liveTokens(rig.provider)).toHaveLength(1);
    mend();
    back.open();
    await eventually(() => expect(liveTokens(rig.provider)).toEqual([]));
  });

  test('that has to refresh in order to revoke goes on with the new tokens', async () => {
    const rig = await startRig({
      main: { dialect: { requests: { revocation: { tokens: 'access' } } } },
    });
    const visitor = await rig.signedIn();
    const mend = rig.provider.intercept('revocation', () => (mend(), { status: 503 }));
    advanceClock(3601);
    await visitor.post('/auth/logout');
    await eventually(() => expect(rig.provider.count('revocation')).toBe(2));
    await eventually(() => expect([liveTokens(rig.provider), rig.refreshes()]).toEqual([[], 1]));
  });

  test('leaves a failed revocation for the next instance', async () => {
    const rig = await startRig({ store: `file:${tempFolder()}` });
    const visitor = await rig.signedIn();
    await rig.provider.stop();
    expect((await visitor.post('/auth/logout')).status).toBe(200);
    await rig.bff.close();
    await rig.provider.restart();
    await rig.another();
    await eventually(() => expect(liveTokens(rig.provider)).toEqual([]));
  });
});

describe.each(sharedStores())('on the $name store', ({ setting }) => {
  async function start() {
    const rig = await startRig({ store: setting() });
    const visitors = [];
    for (const [sub, sid] of [
      ['a', '1'],
      ['a', '2'],
      ['b', '3'],
    ]) {
      Object.assign(rig.provider.user, { sub, sid });
      visitors.push(await rig.signedIn());
    }
    const elsewhere = await rig.another();
    return {
      ...rig,
      elsewhere,
      signedInNow: () => Promise.all(visitors.map(isSignedIn)),
      notify: (logout_token) =>
        elsewhere
          .visitor()
          .send('/auth/backchannel-logout/main', { method: 'POST', form: { logout_token } }),
    };
  }

  test('back-channel logout ends the sessions that match its sid or sub, and no others', async () => {
    const { provider, notify, signedInNow } = await start();
    await notify(provider.logoutToken({ sid: '1', sub: 'b' }));
    expect(await signedInNow()).toEqual([true, true, true]);
    expect((await notify(provider.logoutToken({ sid: '1' }))).status).toBe(200);
    expect(await signedInNow()).toEqual([false, true, true]);
    await notify(provider.logoutToken({ sub: 'a' }));
    expect(await signedInNow()).toEqual([false, false, true]);
  });

  test('a replayed logout token spares the sessions started since', async () => {
    const { provider, notify, signedIn } = await start();
    const token = provider.logoutToken({ sub: 'b' });
    await notify(token);
    const again = await signedIn();
    await notify(token);
    expect(await isSignedIn(again)).toBe(true);
  });

  test("the host app can end all of a user's sessions", async () => {
    const { elsewhere, signedInNow } = await start();
    expect(await elsewhere.bff.endSessions({ sub: 'a' })).toBe(2);
    expect(await signedInNow()).toEqual([false, false, true]);
  });

  test('logout at oidc-provider, from one browser, reaches us by the back channel', async () => {
    let oidc;
    const { visitor: newVisitor, url } = await startBff(async (bffUrl) => {
      oidc = await startOidcProvider({
        bffUrl,
        features: { backchannelLogout: { enabled: true } },
        client: {
          backchannel_logout_uri: `${bffUrl}/auth/backchannel-logout/main`,
          backchannel_logout_session_required: true,
        },
      });
      onTestFinished(oidc.close);
      return { providers: { main: { ...oidc.config, scopes: ['openid'] } }, store: setting() };
    });
    const [leaving, sibling, unrelated] = [newVisitor(), newVisitor(), newVisitor()];
    const atProvider = new Visitor(oidc.issuer);
    await oidc.login(leaving, atProvider);
    await oidc.login(sibling, atProvider);
    await oidc.login(unrelated);

    const page = await atProvider.send((await leaving.post('/auth/logout')).json.logoutUrl);
    expect(await isSignedIn(sibling)).toBe(true);
    const form = { xsrf: /name="xsrf" value="([^"]+)"/.exec(page.text)[1], logout: 'yes' };
    expect((await atProvider.send('/session/end/confirm', { method: 'POST', form })).location).toBe(
      `${url}/`,
    );
    expect([await isSignedIn(sibling), await isSignedIn(unrelated)]).toEqual([false, true]);
  });
});
