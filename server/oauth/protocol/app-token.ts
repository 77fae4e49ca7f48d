import { Cached } from '../../base/cached.js';
import { isExpired, type Tokens } from '../../base/grant.js';
import { USER_SCOPES } from '../../presets/preset.js';
import type { CallOptions } from '../dialects/adapter.js';
import type { AuthServer } from './auth-server.js';
import { grantCall, requestTokens } from './tokens.js';

const RENEWAL_SECONDS = 60;
const DISCARD_INTERVAL_MS = 5000;

/** The client-credentials token (RFC 6749, 4.4). Cached, and concurrent callers share a request. */
export class AppToken {
  readonly #cached: Cached<Tokens>;
  readonly #configured?: Tokens;
  #options: CallOptions = {};
  #discardedAt = 0;

  constructor(server: AuthServer, scopes?: string[], params?: Record<string, string>) {
    const { appScopes, appToken, scopes: loginScopes = [] } = server.setup;
    const wanted =
      scopes ?? appScopes ?? loginScopes.filter((scope) => !USER_SCOPES.includes(scope));
    if (appToken && !scopes && !params)
      this.#configured = { accessToken: appToken, scopes: wanted, obtainedAt: Date.now() };

    const sendGrant = grantCall('client_credentials', server.scopeParam(wanted));
    this.#cached = new Cached(async () => {
      const request = { ...this.#options, params, scopes: wanted };
      return (await requestTokens(server, 'clientCredentials', request, sendGrant)).tokens;
    });
  }

  async get(options: CallOptions = {}): Promise<Tokens> {
    if (this.#configured) return this.#configured;
    const cached = this.#cached.value;
    if (cached && !isExpired(cached, renewalWindow(cached))) return cached;
    try {
      return await this.renew(options);
    } catch (error) {
      if (cached && !isExpired(cached)) return cached;
      throw error;
    }
  }

  renew(options: CallOptions = {}): Promise<Tokens> {
    this.#options = options;
    return this.#cached.reload();
  }

  /** Reports a refused token. Returns whether `get` will now give a different token. */
  discard(tokens: Tokens): boolean {
    if (this.#configured) return false;
    if (this.#cached.value !== tokens) return true;
    // An API that refuses every token must not cause a token request for each call.
    if (Date.now() - this.#discardedAt < DISCARD_INTERVAL_MS) return false;
    this.#discardedAt = Date.now();
    this.#cached.value = undefined;
    return true;
  }
}

function renewalWindow({ obtainedAt, expiresAt = Infinity }: Tokens): number {
  return Math.min(RENEWAL_SECONDS, (expiresAt - obtainedAt) / 1000 / 4);
}
