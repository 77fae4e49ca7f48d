// The setting `callbackVia`. What it does to a login is in `routes/login/callback-via.ts`.
import { isJson } from '../base/data.js';
import type { ConfigProblem } from './problems.js';

/** With a provider's name, this much always fits in a login's state. */
const MAX_PUBLIC_URL = 200;

interface Addresses {
  publicUrl?: unknown;
  callbackVia?: unknown;
}

/** Gives nothing for the deployment that `callbackVia` names, so that one config can serve them all. */
export function callbackViaOf({ publicUrl, callbackVia }: Addresses): string | undefined {
  const via = normalize(callbackVia);
  return via === normalize(publicUrl) ? undefined : via;
}

/**
 * With `callbackVia`, the name by which this deployment is kept apart from those that share its secret,
 * its client and perhaps its store. It has keys of its own in the store, and secrets of its own.
 */
export function deploymentOf(config: Addresses): string | undefined {
  return callbackViaOf(config) && normalize(config.publicUrl);
}

/** Only a login that passes between deployments is sealed with the secrets as they are configured. */
export function withOwnSecrets<T extends Addresses & { secrets: string[] }>(config: T): T {
  const deployment = deploymentOf(config);
  if (!deployment) return config;
  return { ...config, secrets: config.secrets.map((secret) => `${secret} ${deployment}`) };
}

export function* callbackViaConflicts(input: Record<string, unknown>): Generator<ConfigProblem> {
  const via = callbackViaOf(input);
  if (!via) return;
  if (via.includes('*'))
    yield { path: ['callbackVia'], message: 'must be one address, with no wildcard' };
  if (Number(normalize(input.publicUrl)?.length) > MAX_PUBLIC_URL) {
    const message = `must be at most ${MAX_PUBLIC_URL} characters long, for callbackVia`;
    yield { path: ['publicUrl'], message };
  }
  if (input.nprProxy) {
    const message = 'cannot be used with nprProxy, whose logins have a callback of their own';
    yield { path: ['callbackVia'], message };
  }
  for (const [name, provider] of Object.entries(Object(input.providers) as object)) {
    const given = isJson(provider) && normalize(provider.redirectUri);
    if (!given || `${given}/`.startsWith(`${via}/`)) continue;
    const message = 'must lie under callbackVia, or be left out';
    yield { path: ['providers', name, 'redirectUri'], message };
  }
}

function normalize(address: unknown): string | undefined {
  const url = typeof address === 'string' ? URL.parse(address) : null;
  return url ? url.origin + url.pathname.replace(/\/+$/, '') : undefined;
}
