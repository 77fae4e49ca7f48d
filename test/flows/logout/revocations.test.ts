import { expect, test } from 'vitest';
import { startRig } from '../../support/rig.js';
import { OpenStore } from '../../support/stores.js';
import { advanceClock, createGate, eventually, holdReply } from '../../support/time.js';

const revoked = ({ calls }) =>
  calls.filter(({ endpoint }) => endpoint === 'revocation').map(({ params }) => params.token);
const kinds = (provider) => revoked(provider).map((token) => token.split('-')[0]);
const isQueueEmpty = (store) => !store.sets.get('revocations')?.size;

test.each([
  [400, ['refresh', 'access']],
  [500, ['refresh', 'access', 'access']],
])('each token is revoked once, though the access token gets a %i', async (status, expected) => {
  const store = new OpenStore();
  const rig = await startRig({ store });
  await rig.another();
  const mend = rig.provider.intercept('revocation', ({ params }) =>
    params.token_type_hint === 'access_token'
      ? (mend(), { status, body: { error: 'invalid_request' } })
      : undefined,
  );
  await (await rig.signedIn()).post('/auth/logout');
  await eventually(() =>
    expect([kinds(rig.provider), isQueueEmpty(store)]).toEqual([expected, true]),
  );
});

test('a logout during a refresh never shows the provider the token that it has just rotated', async () => {
  const store = new OpenStore();
  const rig = await startRig({ store });
  const visitor = await rig.signedIn();
  const spent = rig.provider.issued.find((token) => token.startsWith('refresh'));
  const held = holdReply(rig.provider);
  const refresh = visitor.copy((await rig.another()).url).post('/auth/refresh');
  await held.arrived;
  await visitor.post('/auth/logout');
  held.release();
  expect((await refresh).status).toBe(401);

  await eventually(() => expect(isQueueEmpty(store)).toBe(true));
  expect(revoked(rig.provider)).toContain(
    rig.provider.issued.findLast((token) => token.startsWith('refresh')),
  );
  expect(revoked(rig.provider)).not.toContain(spent);
});

test('nor does a logout that has read the session just before the refresh is saved', async () => {
  const store = new OpenStore();
  const rig = await startRig({ store });
  const visitor = await rig.signedIn();
  const spent = rig.provider.issued.find((token) => token.startsWith('refresh'));
  const otherTab = visitor.copy((await rig.another()).url);
  store.before = async (method, key) => {
    if (method !== 'add' || key !== 'revocations') return;
    store.recover();
    expect((await otherTab.post('/auth/refresh')).status).toBe(200);
  };
  await visitor.post('/auth/logout');

  await eventually(() => expect(isQueueEmpty(store)).toBe(true));
  expect([rig.refreshes(), store.sessions]).toEqual([1, []]);
  expect(revoked(rig.provider)).not.toContain(spent);
  expect(kinds(rig.provider)).toEqual(['refresh', 'access']);
});

test('a token that always fails backs off alone', async () => {
  const store = new OpenStore();
  const rig = await startRig({ store });
  const visitors = [await rig.signedIn(), await rig.signedIn(), await rig.signedIn()];
  const cursed = rig.provider.issued.find((token) => token.startsWith('refresh'));
  rig.provider.intercept('revocation', ({ params }) =>
    params.token === cursed ? { status: 500 } : undefined,
  );
  const mend = rig.provider.intercept('revocation', () => ({ status: 503 }));
  for (const visitor of visitors) await visitor.post('/auth/logout');
  mend();
  advanceClock(60);
  await eventually(() => expect(store.sets.get('revocations')?.size).toBe(1));
  expect(kinds(rig.provider).filter((kind) => kind === 'access')).toHaveLength(2);
  expect(revoked(rig.provider).filter((token) => token === cursed).length).toBeLessThanOrEqual(3);
});

test('a store that takes only deletions stops neither a logout nor its revocation', async () => {
  const store = new OpenStore();
  const rig = await startRig({ store });
  const visitor = await rig.signedIn();
  store.before = (method, key) =>
    (method === 'add' || (method === 'swap' && !key.startsWith('session:'))) &&
    Promise.reject(new Error('Full'));
  expect((await visitor.post('/auth/logout')).status).toBe(200);
  await eventually(() =>
    expect([store.sessions, kinds(rig.provider)]).toEqual([[], ['refresh', 'access']]),
  );
});

test('ending many sessions revokes a few at a time, and leaves the index tidy', async () => {
  const store = new OpenStore();
  const rig = await startRig({ store });
  await Promise.all(Array.from({ length: 20 }, () => rig.signedIn()));
  store.values.delete(store.sessions[0][0]);
  const gate = createGate();
  rig.provider.intercept('revocation', () => gate.opened.then(() => undefined));

  expect(await rig.bff.endSessions({ sub: 'user-1' })).toBe(19);
  expect(rig.provider.count('revocation')).toBeLessThanOrEqual(6);
  expect(
    [...store.sets].filter(([set, members]) => set.startsWith('sub:') && members.size),
  ).toEqual([]);
  gate.open();
  await eventually(() => expect(new Set(revoked(rig.provider)).size).toBe(38));
  expect(revoked(rig.provider)).toHaveLength(38);
});
