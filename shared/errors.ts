/** Every way in which Cloakroom can fail. `docs/http.md` gives each code's cause and remedy. */
export type ErrorCode =
  // The request
  | 'invalid_request'
  | 'unknown_provider'
  | 'unsupported'
  | 'csrf_failed'
  | 'invalid_signature'
  | 'not_found'
  | 'method_not_allowed'
  | 'too_large'
  | 'rate_limited'
  // The user
  | 'login_required'
  | 'proof_required'
  | 'access_denied'
  | 'not_allowed'
  | 'invalid_callback'
  | 'invalid_key'
  | 'tenant_required'
  | 'user_changed'
  // What the BFF depends on
  | 'provider_unavailable'
  | 'provider_error'
  | 'api_unavailable'
  | 'api_timeout'
  | 'store_unavailable'
  | 'session_too_new'
  // The operator's set-up
  | 'invalid_config'
  | 'token_not_exposed'
  | 'session_too_large'
  | 'body_consumed'
  | 'internal_error'
  // Raised only in the browser
  | 'network_error'
  | 'popup_closed'
  | 'cookie_blocked'
  | 'code_expired'
  | 'cancelled';

/** The one error class, on the server and in the browser. Its message never holds a secret. */
export class CloakroomError extends Error {
  declare readonly code: ErrorCode;
  /** Seconds to wait before trying again, if the refusal stated a time. */
  declare readonly retryAfter?: number;
  declare readonly cause?: unknown;

  constructor(
    code: ErrorCode,
    message: string,
    details?: { retryAfter?: number; cause?: unknown },
  ) {
    super(message);
    Object.assign(this, { name: 'CloakroomError', code }, details);
  }
}
