import { expect, test } from 'vitest';
import { alterReplies, caller, failureOf, setUp } from './helpers.js';

test('a device login is pending until approved, and then yields the person', async () => {
  const { idp, provider } = await setUp({ params: { audience: 'api', prompt: 'login' } });
  const { deviceCode, userCode } = await provider.startDevice(caller);
  expect(idp.calls.at(-1)?.params).toEqual({
    audience: 'api',
    client_id: 'test-client',
    scope: 'openid profile email offline_access',
  });
  expect(await provider.pollDevice(deviceCode, caller)).toEqual({ status: 'pending' });
  idp.approveDevice(userCode);
  expect(await provider.pollDevice(deviceCode, caller)).toMatchObject({
    status: 'approved',
    grant: { user: idp.user },
  });
});

test.each([
  [200, { error: 'authorization_pending' }, { status: 'pending' }],
  [403, { error: 'authorization_pending' }, { status: 'pending' }],
  [428, { error: 'authorization_pending' }, { status: 'pending' }],
  [429, { error: 'slow_down' }, { status: 'slow_down' }],
  [200, { error: 'slow_down', interval: 10 }, { status: 'slow_down', interval: 10 }],
  [403, { error: 'access_denied' }, { status: 'denied' }],
  [400, { error: 'authorization_declined' }, { status: 'denied' }],
  [400, { error: 'expired_token' }, { status: 'expired' }],
  [400, { error: 'bad_verification_code' }, { status: 'expired' }],
  [403, { error_code: 'rate_limit_exceeded' }, 'provider_unavailable'],
  [502, '<html>', 'provider_unavailable'],
  [401, { error: 'invalid_client' }, 'provider_error'],
])('a poll answered %i %j gives %j', async (status, body, outcome) => {
  const { idp, provider } = await setUp();
  idp.intercept('token', () => ({ status, body }));
  expect(await provider.pollDevice('code', caller).catch(({ code }) => code)).toEqual(outcome);
});

test('verification_url, numbers as text and a missing interval are understood', async () => {
  const { idp, provider } = await setUp();
  alterReplies(idp, 'device', {
    verification_uri: undefined,
    verification_url: 'example.com/tv',
    expires_in: '900',
    interval: undefined,
  });
  expect(await provider.startDevice(caller)).toMatchObject({
    verificationUri: 'https://example.com/tv',
    expiresIn: 900,
    interval: 5,
  });
});

test('an address that is not for the web, or that holds the device code, is never passed on', async () => {
  const { idp, provider } = await setUp();
  for (const address of ['javascript:alert(1)', 'https://example.com/?c=secret-code']) {
    alterReplies(idp, 'device', { device_code: 'secret-code', verification_uri_complete: address });
    expect(await provider.startDevice(caller)).not.toHaveProperty('verificationUriComplete');
  }
  alterReplies(idp, 'device', { verification_uri: 'javascript:alert(1)' });
  expect((await failureOf(provider.startDevice(caller))).code).toBe('provider_error');
});

test('a provider without the device grant says so', async () => {
  const { provider } = await setUp({}, { metadata: { device_authorization_endpoint: undefined } });
  expect((await failureOf(provider.startDevice(caller))).code).toBe('unsupported');
});
