import type { IncomingHttpHeaders } from 'node:http';
import type { CloakroomError } from '../../shared/errors.js';
import type { ClientRegistration, Grant, Tokens } from '../base/grant.js';
import type { Audience } from '../config/api.js';
import type { Dialect } from '../presets/dialect.js';

/** The browser on whose behalf a call is made, for dialects that pass some of it on. */
export interface Caller {
  readonly address: string;
  readonly headers: IncomingHttpHeaders;
}

/** What binds a callback to the login that began it. It rides in a cookie, so it stays small. */
export type LoginProof = Record<string, string | undefined>;

export interface LoginRequest {
  redirectUri: string;
  state: string;
}

/** What one login asks for, beyond the configuration. */
export interface LoginOptions {
  params?: Record<string, string | undefined>;
  moreScopes?: string[];
  /** Leaves out a scope that was only guessed, once the provider has refused it. */
  cautious?: boolean;
}

export interface LoginRedirect {
  url: string;
  proof: LoginProof;
  /** Whether a refusal of the scopes is worth a second, `cautious` login. */
  hasGuessedScopes?: boolean;
  /** What the operator should hear of a login that starts nonetheless. */
  warning?: string;
}

export interface DeviceAuthorization {
  /** Whatever `pollDevice` needs. It is a secret, and has no form that others may rely on. */
  deviceCode: string;
  userCode: string;
  verificationUri: string;
  verificationUriComplete?: string;
  /** Seconds. */
  expiresIn: number;
  interval: number;
}

/** Who a grant's tokens belong to, or why the profile could not be read. */
export interface Profile extends Pick<Grant, 'user' | 'idOnlyClaims'> {
  failure?: CloakroomError;
}

/** A grant as it arrives, with what its provider failed to say. Those notes are not stored. */
export interface NewGrant extends Grant {
  gaps?: {
    /** Why the profile could not be read. */
    profile?: CloakroomError;
    /** The profile does not take this token, which may be for another audience. */
    tokenRefused?: boolean;
    /** Claims that the ID token only points to (OpenID Connect Core, 5.6.2). */
    elsewhere: string[];
    /** A profile that is still on its way. It never rejects. */
    late?: Promise<Profile>;
  };
}

export type DeviceAnswer =
  | { status: 'approved'; grant: NewGrant }
  | { status: 'slow_down'; interval?: number }
  | { status: 'pending' | 'denied' | 'expired' };

/** The verified claims of a back-channel logout token; `sub` or `sid` is always there. */
export interface LogoutClaims {
  sub?: string;
  sid?: string;
  jti?: string;
}

export type Claims = Pick<Grant, 'user' | 'unsureClaims' | 'idOnlyClaims' | 'profileUnread'>;
/** The claims on which rules depend. A function's is `ANY_CLAIM`. */
export type WatchedClaims = string[];

export interface ApiCall {
  readonly method: string;
  /** The upstream address, without its query. */
  readonly url: string;
  readonly caller: Caller;
}

/** What the proxy adds to one API call. */
export interface Credential {
  /** Names in lower case. They replace any that the browser sent. */
  headers: Record<string, string>;
  /** For services that take their key as parameters, in the body or else the query. */
  params?: Record<string, string>;
  /** Where this connection's API is, in place of the origin that the call was addressed to. */
  origin?: string;
  /** Hears of a 401. True means that a new credential, without a refresh, may cure it. */
  refused?(headers: IncomingHttpHeaders): boolean;
}

/**
 * One configured provider, as the flows see it: whatever its dialect, it speaks the standard here.
 *
 * Every failure is a `CloakroomError` whose message and cause hold no secret: `login_required` for
 * a dead grant and nothing else, `provider_unavailable` for a failure that may pass,
 * `provider_error` for a refusal or a bad reply, and `unsupported` for what it does not offer.
 */
export interface Provider {
  readonly name: string;
  readonly exposeToken: boolean;
  /** Whether a login here signs someone in. */
  readonly identity: boolean;
  /** Whether a device's code is the provider's own, or one of ours that pairs it with a browser. */
  readonly deviceLogin: 'provider' | 'paired';
  readonly loginParams: string[];
  readonly optionalScopes: string[];
  readonly audiences: Audience[];
  readonly dialect: Dialect;
  readonly registration: ClientRegistration;
  readonly redirectUri?: string;
  /** The preset's API addresses, by the sub-path (`''` for the only one) at which each mounts. */
  readonly apis: Record<string, string>;

  /** Whether a grant is from this issuer, to this client. The tokens of any other must not come here. */
  issued(grant: Pick<Grant, 'parties' | 'tokens'>): boolean;

  startLogin(request: LoginRequest & LoginOptions): Promise<LoginRedirect>;
  /** Throws `access_denied` when the user said no, and `invalid_callback` for a forged reply. */
  finishLogin(
    request: LoginRequest & { proof: LoginProof; response: URLSearchParams; caller: Caller },
  ): Promise<NewGrant>;
  /** The error that a callback reports, with its cure. It checks nothing and spends nothing. */
  refusalIn(response: URLSearchParams): CloakroomError | undefined;

  startDevice(caller: Caller): Promise<DeviceAuthorization>;
  /** Asks once. Pacing is the flow's job. */
  pollDevice(deviceCode: string, caller: Caller): Promise<DeviceAnswer>;

  /** Tries what the user supplied against the service. Throws `invalid_key` when it is refused. */
  connect(fields: Record<string, unknown>, caller: Caller): Promise<Grant>;
  /** Hands a guest's history to the identity that replaces it. Absent where there is no such call. */
  inherit?(previous: Grant, next: Grant): Promise<void>;
  /** Finds out whose tokens these are, when they come from a login that another server made. */
  identify?(tokens: Tokens): Promise<Grant>;

  /** Whether `refresh` has anything to work with. */
  canRefresh(tokens: Tokens): boolean;
  /**
   * The new tokens, merged into the old. With an `audience`, the access token is for that one, and a
   * refusal that is plainly about it alone is `access_denied`.
   */
  refresh(grant: Grant, caller: Caller, audience?: Audience): Promise<Tokens>;
  /** Whether a token that was asked for one audience shows that it is for another. */
  misdirected(accessToken: string, audience: Audience): boolean;
  /** Whether the login's own token may be meant for one of the APIs that have their own. */
  isForAnApi(grant: Grant): boolean;
  /**
   * Asks the profile about the claims that are unsure, and throws if that gives no answer. Only the
   * refusal of a token that was `justIssued` is one, since an older token may simply have lapsed.
   */
  settleClaims(grant: Grant, justIssued: boolean): Promise<Claims>;
  /**
   * Does nothing where the provider has no revocation. It may take several calls: after each,
   * `onProgress` gets the tokens that are left, which any later try must use instead.
   */
  revoke(tokens: Tokens, onProgress?: (remaining: Tokens) => Promise<unknown>): Promise<void>;

  logoutUrl(tokens: Tokens, returnTo: string): Promise<string | undefined>;
  /** Throws `invalid_request` for a token that fails any check. */
  verifyLogoutToken(token: string): Promise<LogoutClaims>;

  /**
   * On the hot path: answers without a promise whenever it can. Throws `tenant_required` when there
   * is no tenant to act for, and `not_allowed` for a path that the dialect rules out.
   */
  credential(grant: Grant, call: ApiCall): Credential | Promise<Credential>;
  /** The client's own credential, for `credential: "app"`. */
  appCredential(call: ApiCall): Promise<Credential>;
}

/** The part of a provider that differs between OAuth and a service that takes keys. */
export type Flows = Pick<
  Required<Provider>,
  | 'startLogin'
  | 'finishLogin'
  | 'startDevice'
  | 'pollDevice'
  | 'connect'
  | 'inherit'
  | 'identify'
  | 'refresh'
  | 'settleClaims'
  | 'revoke'
  | 'logoutUrl'
  | 'verifyLogoutToken'
  | 'appCredential'
>;

/** The bounds on every call to a provider. */
export interface ProviderLimits {
  providerTimeoutSeconds: number;
  providerReplyBytes: number;
}
