import { inspect } from 'node:util';
import { onTestFinished } from 'vitest';
import { providerSchema } from '../../server/config/provider.js';
import { createProvider } from '../../server/oauth/providers.js';
import type { Provider } from '../../server/oauth/types.js';
import type { CloakroomError } from '../../shared/errors.js';
import { startScriptedProvider, type ScriptedProvider } from '../support/scripted-provider.js';

export const caller = { address: '203.0.113.9', headers: {} };
export const request = {
  redirectUri: 'https://app.example.com/auth/callback/main',
  state: 'a1b2c3',
};

export function providerOf(config: object, limits = {}, apiTarget?: string) {
  const bounds = { providerTimeoutSeconds: 30, providerReplyBytes: 1 << 20, ...limits };
  return createProvider('main', providerSchema.parse(config), bounds, { apiTarget });
}

export async function startIdp(options = {}) {
  const idp = await startScriptedProvider(options);
  onTestFinished(idp.stop);
  return idp;
}

export async function setUp(config = {}, options = {}) {
  const idp = await startIdp(options);
  return { idp, provider: providerOf({ ...idp.config, ...config }) };
}

/** A configuration with explicit endpoints and no issuer. */
export function plainConfig(idp: ScriptedProvider, ...more: string[]) {
  const { issuer, ...client } = idp.config;
  const names = ['authorization', 'token', ...more];
  return {
    ...client,
    endpoints: Object.fromEntries(names.map((name) => [name, `${issuer}/${name}`])),
  };
}

export async function login(provider: Provider, alter?: (response: URLSearchParams) => void) {
  const { url, proof } = await provider.startLogin(request);
  const { headers } = await fetch(url, { redirect: 'manual' });
  const response = new URL(headers.get('location') ?? '').searchParams;
  alter?.(response);
  return provider.finishLogin({ ...request, proof, response, caller });
}

/** Lays `changes` over each usual reply of an endpoint. `undefined` removes a member. */
export function alterReplies(idp: ScriptedProvider, endpoint: string, changes: object) {
  return idp.intercept(endpoint, async ({ proceed }) => {
    const reply = await proceed();
    return { ...reply, body: { ...reply.body, ...changes } };
  });
}

export function failureOf(attempt: Promise<unknown>) {
  return attempt.then(
    () => Promise.reject(new Error('It did not fail')),
    (error: CloakroomError) => error,
  );
}

export const printed = (error: unknown) => inspect(error, { depth: null, maxStringLength: null });
