import { describe, expect, test } from 'vitest';
import { Refusal } from '../../examples/npr/stand-in/http.js';
import { advanceClock } from '../support/time.js';
import type { Visitor } from '../support/visitor.js';
import { login } from './login.js';
import { startDropIn } from './rig.js';

type Rig = Awaited<ReturnType<typeof startDropIn>>;

const post = (browser: Visitor, route: string) =>
  browser.send(`/oauth2${route}`, { method: 'POST' });

/** Runs `act` ahead of each call to NPR whose address or body has `text`. */
function before({ standIn }: Rig, text: string, act: () => unknown) {
  const { intercept } = standIn;
  standIn.intercept = (call, proceed, ctx) =>
    intercept(
      call,
      async () => {
        if (`${call.url} ${call.body}`.includes(text)) await act();
        await proceed();
      },
      ctx,
    );
}

function refuse(rig: Rig, text: string, status: number, times = Infinity) {
  before(rig, text, () => {
    if (times-- > 0) throw new Refusal(status, 'Denied', 'error');
  });
}

async function signedIn(options?: Parameters<typeof startDropIn>[0]) {
  const rig = await startDropIn(options);
  const browser = rig.visitor();
  await login(browser, '/oauth2');
  return { ...rig, browser };
}

describe('a poll that NPR refuses with the type "error"', () => {
  test.each([
    [401, 'authorization_pending', 201],
    [400, 'invalid_request', 400],
  ])('under %i reads as %s, and after approval is %i', async (status, type, after) => {
    const rig = await startDropIn();
    const tv = rig.visitor();
    const { json: code } = await post(tv, '/device');
    refuse(rig, 'grant_type=device_code', status, 1);
    advanceClock(1);
    expect(await post(tv, '/device/poll')).toMatchObject({ status, json: { type } });
    rig.state.answerDevice(code.user_code, true);
    advanceClock(1);
    expect((await post(tv, '/device/poll')).status).toBe(after);
  });
});

test('a poll that NPR calls pending is so under 400 too, as the standard has it', async () => {
  const rig = await startDropIn();
  const tv = rig.visitor();
  await post(tv, '/device');
  before(rig, 'grant_type=device_code', () => {
    throw new Refusal(400, 'Not yet', 'authorization_pending');
  });
  advanceClock(1);
  expect((await post(tv, '/device/poll')).json.type).toBe('authorization_pending');
  expect(rig.grants('device_code')).toHaveLength(1);
});

describe('a 401 on a refresh', () => {
  test.each([1, 2])('that passes after %i tries costs nothing', async (times) => {
    const rig = await signedIn();
    refuse(rig, 'grant_type=refresh_token', 401, times);
    const { status, json } = await post(rig.browser, '/refresh');
    expect([status, json.access_token]).toEqual([201, rig.live()[0]?.accessToken]);
  });

  test.each([
    ['', '', 0],
    ['', 'client_credentials', 400],
    ['kept', 'client_credentials', 401],
    ['kept', '/v2/device', 400],
  ])(
    'that stays is a dead grant (appToken: "%s"; also refused: "%s")',
    async (appToken, also, status) => {
      const rig = await signedIn({ provider: appToken ? { appToken } : {} });
      rig.state.pairs.clear();
      if (also) refuse(rig, also, status);
      expect((await post(rig.browser, '/refresh')).status).toBe(401);
      expect((await rig.browser.session()).authenticated).toBe(false);
      expect(rig.grants('refresh_token')).toHaveLength(3);
      expect(rig.grants('client_credentials')).toHaveLength(appToken ? 0 : 1);
    },
  );

  test('for a wrong client secret signs nobody out, with appToken set', async () => {
    const { browser, state, grants } = await signedIn({ provider: { appToken: 'kept' } });
    const { clientSecret } = state.settings;
    state.settings.clientSecret = 'changed at NPR';
    expect((await post(browser, '/refresh')).status).toBe(502);
    state.settings.clientSecret = clientSecret;
    expect((await post(browser, '/refresh')).status).toBe(201);
    expect(grants('client_credentials')).toEqual([]);
  });
});
