// What passes from a provider to a session.
import type { JWK } from 'jose';
import { CloakroomError } from '../../shared/errors.js';
import type { Tenant, User } from '../../shared/wire.js';
import { hasCode } from './errors.js';

/** What a provider issued. Plain JSON: it is stored as it stands. Times are epoch milliseconds. */
export interface Tokens {
  /** Or the user's own key, for a service without OAuth. */
  accessToken: string;
  refreshToken?: string;
  idToken?: string;
  scopes: string[];
  obtainedAt: number;
  expiresAt?: number;
  /** The private key to which the tokens are bound (RFC 9449). */
  dpopKey?: JWK;
  /** The login's callback address, where a refresh may need it and no configuration has it. */
  redirectUri?: string;
  /** The scopes that the login asked for, if a refresh may need them. The granted ones may differ. */
  askedScopes?: string[];
  /** The tokens were issued without client authentication, and are refreshed without it too. */
  publicClient?: boolean;
  /** Where this connection's API is, if the provider said. */
  apiOrigin?: string;
  /** The reply's further members. Only the server-side client keeps them. */
  extra?: Record<string, unknown>;
}

/** Tokens in a session, with fields that the server-side client does not need. */
export interface SessionTokens extends Tokens {
  /** Why the latest refresh's ID token could not be used. `idToken` is then an earlier one. */
  idTokenFault?: string;
  /** The refresh token may be from an earlier login than the ID token, and so bring another nonce. */
  inherited?: boolean;
}

/** One client at one issuer. Tokens count only for the registration that they were issued to. */
export interface ClientRegistration {
  clientId?: string;
  issuer?: string;
  /** Where the tokens go, for a provider that has no issuer. */
  endpoint?: string;
}

/** What a finished login or connect yields. Plain JSON, like its tokens. */
export interface Grant {
  tokens: SessionTokens;
  /** Whether this proves that a person signed in. A pasted key or an anonymous grant does not. */
  identity: boolean;
  /** Where the grant was issued. Absent from older records. The name is stored, so it stays. */
  parties?: ClientRegistration;
  user?: User;
  /** Claims of `user` that the last refresh did not confirm, and that the profile has yet to. */
  unsureClaims?: string[];
  /** Claims that ID tokens have and the profile has not. Absent until both have been read. */
  idOnlyClaims?: string[];
  /** The profile failed at the login and has not been read since, so every claim is an ID token's. */
  profileUnread?: boolean;
  /** When the user last proved who they are to the provider: the ID token's `auth_time`. */
  authenticatedAt?: number;
  /** The resource indicators (RFC 8707) that the login asked for on behalf of APIs. */
  resources?: string[];
  /** The profile endpoint refused the login's token, so that token is for one of `resources`. */
  tokenIsForResources?: boolean;
  /** The provider's own session id, which a back-channel logout names. */
  sid?: string;
  tenants?: Tenant[];
  tenant?: string;
}

/** A refresh brought an ID token for somebody else, which ends the grant whatever the refresh was for. */
export class SubjectChanged extends CloakroomError {}

/** An outage that came after a device code was redeemed. Polling again would send the code twice. */
export class CodeSpent extends CloakroomError {}

export function throwAsSpent(error: unknown): never {
  throw hasCode(error, 'provider_unavailable') ? new CodeSpent(error.code, error.message) : error;
}

/** A token counts as expired from `windowSeconds` before its time. */
export function isExpired({ expiresAt }: Pick<Tokens, 'expiresAt'>, windowSeconds = 0): boolean {
  return expiresAt !== undefined && expiresAt - windowSeconds * 1000 <= Date.now();
}

export function secretsOf(tokens: Tokens): (string | undefined)[] {
  return [tokens.accessToken, tokens.refreshToken, tokens.idToken];
}
