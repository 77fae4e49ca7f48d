import { describe, expect, test } from 'vitest';
import { login } from '../../npr/login.js';
import { startDropIn } from '../../npr/rig.js';
import { eventually } from '../../support/time.js';

const TEXT = 'text/plain;charset=UTF-8';
const JSON_TYPE = 'application/json';

async function multipart(token: string) {
  const form = new FormData();
  form.set('token', token);
  const encoded = new Response(form);
  return [encoded.headers.get('content-type'), await encoded.text()];
}

const sending = ([type, body]) => ({ method: 'POST', headers: { 'content-type': type }, body });

describe('the token of a logout is found in', () => {
  test.each([
    ['FormData', multipart],
    ['a form labelled as text', (token) => [TEXT, `token=${token}`]],
    ['a form labelled as JSON', (token) => [JSON_TYPE, `token=${token}`]],
    ['JSON with no label', (token) => [undefined, ` {"token":"${token}"}`]],
    ['a form with an unknown hint', (token) => [TEXT, `token=${token}&token_type_hint=bearer`]],
  ])('%s', async (_name, encode) => {
    const { visitor, state, live } = await startDropIn();
    const options = sending(await encode(state.issue(state.listener).accessToken));
    expect((await visitor().send('/oauth2/logout', options)).status).toBe(200);
    await eventually(() => expect(live()).toEqual([]));
  });

  test('the query, whatever the body names', async () => {
    const { visitor, state, live } = await startDropIn();
    const address = `/oauth2/logout?token=${state.issue(state.listener).accessToken}`;
    await visitor().send(address, sending([TEXT, 'token=undefined']));
    await eventually(() => expect(live()).toEqual([]));
  });
});

test.each([
  [JSON_TYPE, 'null'],
  [JSON_TYPE, '[]'],
  [JSON_TYPE, '{"token":'],
  [JSON_TYPE, '{"token":7,"token_type_hint":[]}'],
  [TEXT, '[object Object]'],
  ['multipart/form-data', 'no boundary'],
  ['multipart/form-data; boundary=x', '--x--\r\n'],
])('%s with %j stops neither a device login nor a logout', async (type, body) => {
  const { visitor, live } = await startDropIn();
  const browser = visitor();
  expect((await browser.send('/oauth2/device', sending([type, body]))).status).toBe(201);
  await login(browser, '/oauth2');
  expect((await browser.send('/oauth2/logout', sending([type, body]))).status).toBe(200);
  await eventually(() => expect(live()).toEqual([]));
});
