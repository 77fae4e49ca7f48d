import type { User } from '../../../shared/wire.js';
import type { Tokens } from '../../base/grant.js';
import type { ProviderOptions } from '../../config/provider-fields.js';
import type { LoginProof } from '../types.js';

/** A provider as `createBff` takes it, plus a few options that the BFF would otherwise set. */
export interface OAuthClientOptions extends ProviderOptions {
  timeoutSeconds?: number;
  /** Off by default, because RFC 9700 forbids the password grant. */
  allowPasswordGrant?: boolean;
  allowInsecureHttp?: boolean;
}

/** Keep this until the callback, where only this user's browser can bring it back. */
export interface PendingLogin {
  redirectUri: string;
  state: string;
  proof: LoginProof;
  scopes?: string[];
}

interface CallOptions {
  /** Added to the request. */
  params?: Record<string, string>;
  headers?: Record<string, string>;
  timeoutSeconds?: number;
}

type Scoped = CallOptions & { scopes?: string[] };

export interface OAuthClient {
  authorizationUrl(
    request: Scoped & { redirectUri: string; state?: string },
  ): Promise<{ url: string; pending: PendingLogin }>;
  /** `callbackUrl` may be just a path and query, as in `req.url`. */
  exchangeCode(
    callbackUrl: string | URL,
    pending: PendingLogin,
    options?: CallOptions,
  ): Promise<{ tokens: Tokens; user?: User }>;
  /**
   * Cached by scopes, params and headers until shortly before the token expires. Concurrent callers
   * share one request.
   */
  clientCredentials(options?: Scoped): Promise<Tokens>;
  password(username: string, password: string, options?: Scoped): Promise<Tokens>;
  grant(type: string, params?: Record<string, string>, options?: Scoped): Promise<Tokens>;
  /** Reads stored tokens, as JSON text or an object, in our format or a provider's reply format. */
  restore(stored: unknown): Tokens;
  isExpired(tokens: Tokens, windowSeconds?: number): boolean;
  /** Store the result: the old refresh token may no longer work. */
  refresh(tokens: Tokens, options?: Scoped): Promise<Tokens>;
  revoke(
    tokens: Tokens,
    options?: CallOptions & { only?: 'access_token' | 'refresh_token' },
  ): Promise<void>;
  /** The headers for one call to the provider's API. */
  headers(tokens: Tokens, call: { url: string; method?: string }): Promise<Record<string, string>>;
}
