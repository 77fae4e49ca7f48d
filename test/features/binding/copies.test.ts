import { once } from 'node:events';
import { expect, test } from 'vitest';
import { WebSocket, WebSocketServer } from 'ws';
import { startProvider } from '../../support/rig.js';
import { OpenStore } from '../../support/stores.js';
import { advanceClock, holdReply } from '../../support/time.js';
import {
  askToRenew,
  challengeIn,
  createKey,
  everyDoor,
  PROOF,
  register,
  SITE,
  startSite,
  tryDoors,
} from './browser.js';

async function startTheft(options?: Parameters<typeof startSite>[0]) {
  const site = await startSite(options);
  const browser = await site.bound();
  return { ...site, browser, copy: browser.copy(), id: browser.bound.id };
}

async function withSecondProvider(options = {}) {
  const second = await startProvider();
  return { second, ...(await startTheft({ providers: { second: second.config }, ...options })) };
}

test('a copy of the cookies is refused at every door once its proof runs out', async () => {
  const { browser, copy } = await startTheft();
  advanceClock(540);
  expect(await tryDoors(copy)).toEqual(everyDoor(200));
  advanceClock(60);
  expect(await tryDoors(copy)).toEqual(everyDoor(401));
  expect((await copy.call('/api/me')).error).toBe('proof_required');
  expect(await copy.session()).toEqual({ authenticated: false, connections: {} });
  expect(await tryDoors(browser)).toEqual(everyDoor(200));
});

test("a ticket is refused with no proof, with another session's, or with a skipped refresh", async () => {
  const { bound, copy } = await startTheft();
  copy.cookies.delete(PROOF);
  expect(await tryDoors(copy)).toEqual(everyDoor(401));
  copy.cookies.set(PROOF, (await bound()).cookies.get(PROOF) as string);
  expect(await tryDoors(copy)).toEqual(everyDoor(401));
  copy.headers['secure-session-skipped'] = 'unreachable;session_identifier="any"';
  expect(await tryDoors(copy)).toEqual(everyDoor(401));
});

test('a new WebSocket needs a fresh proof, and an open one goes on without', async () => {
  const { api, url, browser, copy } = await startTheft();
  new WebSocketServer({ server: api.server }).on('connection', (socket) =>
    socket.on('message', (data) => socket.send(data)),
  );
  const connect = ({ cookieHeader: cookie }) =>
    new WebSocket(`${url.replace('http', 'ws')}/api/live`, { origin: SITE, headers: { cookie } });
  const socket = connect(browser);
  await once(socket, 'open');
  advanceClock(601);
  const [, refusal] = await once(connect(copy), 'unexpected-response');
  expect(refusal.headers['x-cloakroom-error']).toBe('proof_required');
  socket.send('Still here');
  expect(`${(await once(socket, 'message'))[0]}`).toBe('Still here');
});

test('a copy cannot renew with a key of its own, or with no signature', async () => {
  const { browser, copy, id, reasons } = await startTheft();
  advanceClock(601);
  const key = await createKey();
  const challenge = challengeIn(await askToRenew(copy, id));
  const unsigned = [{ alg: 'none', typ: 'dbsc+jwt' }, { jti: challenge }]
    .map((part) => `${Buffer.from(JSON.stringify(part)).toString('base64url')}.`)
    .join('');
  for (const proof of [await key.sign(challenge), await key.introduce(challenge), unsigned]) {
    const { status, headers } = await askToRenew(copy, id, proof);
    expect([status, headers['set-cookie']]).toEqual([403, undefined]);
  }
  expect(reasons()).toEqual(['bad_proof']);
  expect(await tryDoors(browser)).toEqual(everyDoor(200));
});

test('a copy cannot register a key, even with the challenge from the sign-in', async () => {
  const { browser, copy, id, reasons } = await startTheft();
  const key = await createKey();
  const invitation = challengeIn(browser.replies.at(-1));
  expect(invitation).toBeDefined();
  const proofs = [invitation, challengeIn(await askToRenew(copy, id)), 'a guess'].map(
    key.introduce,
  );
  for (const proof of [...(await Promise.all(proofs)), browser.signatures[0]]) {
    const { status, headers } = await register(copy, proof);
    expect([status, headers['set-cookie']]).toEqual([400, undefined]);
  }
  expect(reasons()).toEqual(['second_key']);
  advanceClock(601);
  expect(await tryDoors(browser)).toEqual(everyDoor(200));
});

test('cookies alone cannot bind a session that has no key, nor can a late signature', async () => {
  const { visitor } = await startSite();
  const firefox = visitor();
  const invitation = challengeIn(await firefox.login());
  const key = await createKey();
  for (const guess of firefox.cookies.values()) {
    expect((await register(firefox.copy(), await key.introduce(guess))).status).toBe(400);
  }
  advanceClock(61);
  expect((await register(firefox, await key.introduce(invitation))).status).toBe(400);
  expect(await tryDoors(firefox)).toEqual(everyDoor(200));
});

test('of two keys that race to register, one is taken', async () => {
  const { visitor } = await startSite();
  const invitation = challengeIn(await visitor().login());
  const attempt = async () => register(visitor(), await (await createKey()).introduce(invitation));
  const replies = await Promise.all([attempt(), attempt()]);
  expect(replies.map(({ status }) => status).sort()).toEqual([200, 400]);
});

test('no signature serves twice, at any instance, nor late, nor for another purpose', async () => {
  const { browser, copy, id, deploy, bound, reasons } = await startTheft();
  const { key } = browser.bound;
  await browser.renew();
  const [registration, renewal] = browser.signatures;
  const other = await bound();
  const foreign = await key.sign(challengeIn(await askToRenew(other, other.bound.id)));
  const untyped = await key.sign(challengeIn(await askToRenew(copy, id)), { typ: 'JWT' });
  const hoarded = await key.sign(challengeIn(await askToRenew(copy, id)));

  expect((await askToRenew(copy, id, renewal)).status).toBe(403);
  expect(reasons()).toEqual(['replayed_proof']);
  expect((await askToRenew(copy.copy((await deploy()).url), id, renewal)).status).toBe(403);
  for (const proof of [registration, foreign, untyped]) {
    expect((await askToRenew(copy, id, proof)).status).toBe(403);
  }
  advanceClock(61);
  expect((await askToRenew(copy, id, hoarded)).status).toBe(403);
});

test('a copy that signs in elsewhere while its proof lasts is still bound', async () => {
  const { copy, browser } = await withSecondProvider();
  const reply = await copy.login({ provider: 'second' });
  expect(reply.headers['secure-session-registration']).toBeUndefined();
  await copy.login({ provider: 'main' });
  advanceClock(601);
  expect((await copy.call('/api/me')).error).toBe('proof_required');
  expect((await browser.call('/api/me')).status).toBe(200);
});

test('two people who race to sign in with a copy take nothing of the session along', async () => {
  const { copy, second, browser } = await withSecondProvider();
  const logins = [];
  for (const sub of ['one thief', 'another']) {
    second.user = { sub };
    const thief = copy.copy();
    logins.push({ thief, callback: await thief.authorize({ provider: 'second' }) });
  }
  const held = holdReply(second);
  const slow = logins[0].thief.send(logins[0].callback);
  await held.arrived;
  await logins[1].thief.send(logins[1].callback);
  held.release();
  await slow;
  advanceClock(601);
  for (const { thief } of logins) expect((await thief.call('/api/me')).status).toBe(401);
  expect((await browser.call('/api/me')).status).toBe(200);
});

test.each(['code', 'device'])(
  'a copy with no proof gets nothing but its own from a %s login',
  async (kind) => {
    const { copy, browser, second } = await withSecondProvider();
    advanceClock(601);
    second.user = { sub: 'thief' };
    if (kind === 'code') await copy.login({ provider: 'second' });
    else {
      second.approveDevice((await copy.post('/auth/device', { provider: 'second' })).json.userCode);
      advanceClock(5);
      await copy.post('/auth/device/poll');
    }
    expect(Object.keys((await copy.session()).connections)).toEqual(['second']);
    expect(Object.keys((await browser.session()).connections)).toEqual(['main']);
  },
);

test('a copy with no proof cannot sign the user out, or keep the session from going idle', async () => {
  const store = new OpenStore();
  const { browser, copy, provider } = await startTheft({ store });
  advanceClock(7200);
  const before = store.sessions;
  await tryDoors(copy);
  expect((await copy.copy().post('/auth/sessions/end', { id: 'others' })).status).toBe(401);
  expect((await copy.copy().post('/auth/logout')).json).toEqual({});
  expect(store.sessions).toEqual(before);
  provider.user = { sub: 'thief' };
  await copy.login();
  expect(provider.count('revocation')).toBe(0);
  expect((await browser.session()).user.sub).toBe('user-1');
});

test('a copy raises one event a minute, which names the user and holds no cookie', async () => {
  const { copy, alerts, logs } = await startTheft();
  advanceClock(601);
  await tryDoors(copy);
  expect(alerts).toMatchObject([
    { provider: 'main', user: { sub: 'user-1' }, reason: 'no_proof', address: '127.0.0.1' },
  ]);
  expect(logs.at(-1)).toMatchObject({ level: 'warn', event: 'unproven', sub: 'user-1' });
  for (const value of copy.cookies.values()) {
    expect(JSON.stringify([alerts, logs])).not.toContain(value);
  }
  advanceClock(60);
  await tryDoors(copy);
  expect(alerts).toHaveLength(2);
});

test("one session's proof gets no token from another, at the NPR drop-in's device poll", async () => {
  const { browser, bound, provider } = await startTheft({ nprProxy: { path: '/oauth2' } });
  const post = { method: 'POST', headers: { origin: SITE } };
  provider.approveDevice((await browser.send('/oauth2/device', post)).json.user_code);
  advanceClock(10);
  expect((await browser.send('/oauth2/device/poll', post)).status).toBe(201);

  const thief = await bound();
  const [name, handle] = [...browser.cookies].find(([name]) => name.endsWith('.device'));
  thief.cookies.set(name, handle);
  const reply = await thief.send('/oauth2/device/poll', post);
  expect([reply.status, reply.json.type]).toEqual([401, 'proof_required']);
});

test('a logout with two tickets ends the older, bound session too, if the proof is for it', async () => {
  const { browser, signedIn, visitor, reasons } = await startTheft();
  advanceClock(10);
  const newer = await signedIn();
  const cookie = `${browser.cookieHeader}; ${newer.cookieHeader}`;
  await visitor().post('/auth/logout', {}, { headers: { cookie } });
  const sessions = [await browser.session(), await newer.session()];
  expect(sessions.map(({ authenticated }) => authenticated)).toEqual([false, false]);
  expect(reasons()).toEqual([]);
});
