import { webcrypto } from 'node:crypto';
import { onTestFinished } from 'vitest';
import { Refusal } from '../../examples/npr/stand-in/http.js';
import { startStandIn, type Call } from '../../examples/npr/stand-in/index.js';
import type { Settings } from '../../examples/npr/stand-in/state.js';
import type { BffConfig } from '../../server/index.js';
import { startBff } from '../support/rig.js';
import { createGate } from '../support/time.js';
import { nprProvider } from './login.js';

export const SALT = 'the old site’s salt';

interface Options extends Partial<BffConfig> {
  /** What NPR has on file for the client. */
  npr?: Partial<Settings>;
  /** Laid over the configuration of the provider `npr`. */
  provider?: object | ((url: string) => object);
  fallback?: Parameters<typeof startBff>[1];
}

/** The stand-in, and a BFF with NPR's API at `/npr`. */
export async function startNpr({ npr, provider, fallback, ...overrides }: Options = {}) {
  const standIn = await startStandIn({ pollSeconds: 1, ...npr });
  onTestFinished(standIn.close);
  const calls: (Call & { path: string; form: Record<string, string> })[] = [];
  let script: typeof standIn.intercept | undefined;
  standIn.intercept = (call, proceed, ctx) => {
    const form = Object.fromEntries(new URLSearchParams(call.body));
    calls.push({ ...call, path: ctx.path, form });
    return script ? script(call, proceed, ctx) : proceed();
  };

  const instance = await startBff((url) => {
    const own = typeof provider === 'function' ? provider(url) : provider;
    return {
      apis: { '/npr': { provider: 'npr' } },
      ...overrides,
      providers: { npr: { ...nprProvider(standIn), ...own }, ...overrides.providers },
    };
  }, fallback);
  const { state } = standIn;
  const base = overrides.nprProxy?.path.replace(/\/$/, '') ?? '';
  const { publicUrl } = instance.config;
  state.settings.redirectUris.push(
    `${publicUrl}/auth/callback/npr`,
    `${publicUrl}${base}/callback`,
  );

  return {
    ...instance,
    standIn,
    state,
    calls,
    callsTo: (path: string) => calls.filter((call) => call.path === path),
    grants: (type: string) => calls.filter(({ form }) => form.grant_type === type),
    /** The tokens that listeners hold, as NPR has them. */
    live: () => [...state.pairs].filter(({ account }) => account),

    /** Has NPR refuse what is under `path`, until the returned function is called. */
    fail(status: number, path = '/') {
      script = async ({ url }, proceed) => {
        if (url.startsWith(path)) throw new Refusal(status, 'Not now', 'error');
        await proceed();
      };
      return () => void (script = undefined);
    },

    /** Has NPR act on the next call to `path`, but keep its reply until `release`. */
    hold(path: string) {
      const [arrived, released] = [createGate(), createGate()];
      script = async ({ url }, proceed) => {
        if (url !== path) return proceed();
        script = undefined;
        await proceed();
        arrived.open();
        await released.opened;
      };
      return { arrived: arrived.opened, release: released.open };
    },

    another(changes?: Partial<BffConfig>) {
      const { logger, ...config } = instance.config;
      return startBff({ ...config, ...changes });
    },
  };
}

/** The same, with the PHP proxy's routes at `/oauth2`. */
export function startDropIn({
  nprProxy,
  ...options
}: Omit<Options, 'nprProxy'> & { nprProxy?: Partial<BffConfig['nprProxy']> } = {}) {
  return startNpr({ ...options, nprProxy: { path: '/oauth2', encryptionSalt: SALT, ...nprProxy } });
}

export const WITH_GUESTS = {
  npr: { grants: ['temporary_user'] },
  provider: { grants: ['temporary_user'] },
};

/** A refresh cookie as PHP would have set it, made with Web Crypto so as to share no code. */
export async function phpCookie(token: string) {
  const iv = webcrypto.getRandomValues(new Uint8Array(16));
  const { subtle } = webcrypto;
  const bytes = (text: string) => new TextEncoder().encode(text);
  const digest = await subtle.digest('SHA-256', bytes(SALT));
  const key = await subtle.importKey('raw', digest, 'AES-CTR', false, ['encrypt']);
  const sealed = await subtle.encrypt(
    { name: 'AES-CTR', counter: iv, length: 128 },
    key,
    bytes(token),
  );
  return encodeURIComponent(btoa(String.fromCharCode(...iv, ...new Uint8Array(sealed))));
}
