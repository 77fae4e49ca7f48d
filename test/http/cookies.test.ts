import { expect, test } from 'vitest';
import { startRig } from '../support/rig.js';

const ticketLine = (reply) => reply.headers['set-cookie'].find((line) => !line.includes('.login.'));

test('under HTTPS the cookie is Secure and host-only, whatever the socket and headers say', async () => {
  const rig = await startRig({ publicUrl: 'https://app.example.com' });
  const visitor = rig.visitor();
  visitor.headers = {
    host: 'evil.example',
    'x-forwarded-host': 'evil.example',
    'x-forwarded-proto': 'http',
  };
  const callback = await visitor.authorize();
  expect(callback).toMatch(/^https:\/\/app\.example\.com\/auth\/callback\/main\?/);
  expect(visitor.replies[0].headers['set-cookie'][0]).toMatch(
    /^__Host-Http-.*HttpOnly; Secure; SameSite=Lax/,
  );

  const line = ticketLine(await visitor.send(callback));
  expect(line).toMatch(
    /^__Host-Http-cloakroom=[^;]+; Max-Age=34560000; Path=\/; HttpOnly; Secure; SameSite=Lax$/,
  );
});

test('the name, the domain and SameSite are settings', async () => {
  const session = { cookieName: 'site', cookieDomain: 'example.com', sameSite: 'strict' };
  const visitor = (await startRig({ publicUrl: 'https://app.example.com', session })).visitor();
  const callback = await visitor.authorize();
  expect((await visitor.send(callback)).text).toContain('cloakroom_bounced');
  const line = ticketLine(await visitor.send(`${callback}&cloakroom_bounced=1`));
  expect(line).toMatch(
    /^__Secure-site=.*Domain=example.com; Path=\/; HttpOnly; Secure; SameSite=Strict$/,
  );
});

test.each([
  ['cut short', (value) => value.slice(0, -4)],
  ['altered', (value) => value.replace(/.$/, (last) => (last === 'A' ? 'B' : 'A'))],
  ['not ours', () => '%%%"'],
])('a cookie that is %s is simply signed out', async (_, damage) => {
  const visitor = await (await startRig()).signedIn();
  visitor.cookies.set('cloakroom', damage(visitor.cookies.get('cloakroom')));

  expect(await visitor.session()).toEqual({ authenticated: false, connections: {} });
  const call = await visitor.call('/api/me');
  expect([call.status, call.json.error, call.headers['set-cookie']]).toEqual([
    401,
    'login_required',
    undefined,
  ]);
  await visitor.login();
  expect((await visitor.call('/api/me')).status).toBe(200);
});

test('reading the session sets no cookie, so a late reply can displace none', async () => {
  const visitor = await (await startRig()).signedIn();
  const stale = visitor.copy();
  expect((await visitor.send('/auth/session')).headers['set-cookie']).toBeUndefined();
  await visitor.login();
  expect((await stale.send('/auth/session')).headers['set-cookie']).toBeUndefined();
});
