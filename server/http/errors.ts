import type { ServerResponse } from 'node:http';
import type { CloakroomError, ErrorCode } from '../../shared/errors.js';
import { ERROR_HEADER } from '../../shared/names.js';
import type { ErrorBody } from '../../shared/wire.js';

const STATUS: Partial<Record<ErrorCode, number>> = {
  invalid_request: 400,
  unknown_provider: 400,
  unsupported: 400,
  invalid_callback: 400,
  invalid_key: 400,
  login_required: 401,
  invalid_signature: 401,
  proof_required: 401,
  csrf_failed: 403,
  access_denied: 403,
  not_allowed: 403,
  token_not_exposed: 403,
  not_found: 404,
  method_not_allowed: 405,
  tenant_required: 409,
  user_changed: 409,
  too_large: 413,
  rate_limited: 429,
  provider_error: 502,
  api_unavailable: 502,
  provider_unavailable: 503,
  store_unavailable: 503,
  session_too_new: 503,
  api_timeout: 504,
};

export function statusOf({ code }: CloakroomError): number {
  return STATUS[code] ?? 500;
}

export function errorHeaders({ code, retryAfter }: CloakroomError): Record<string, string> {
  return {
    [ERROR_HEADER]: code,
    ...(retryAfter !== undefined && { 'retry-after': String(Math.ceil(retryAfter)) }),
  };
}

/** What every answer of the BFF's own says, whatever its body. */
export const OWN_HEADERS = { 'cache-control': 'no-store', 'x-content-type-options': 'nosniff' };

export function errorBody({ code, message }: CloakroomError): ErrorBody {
  return { error: code, message };
}

/**
 * For the paths that do without Koa. Headers already set, CORS and cookies among them, stay. If the
 * host has answered meanwhile, as by a timeout of its own, nothing is written.
 */
export function sendError(res: ServerResponse, error: CloakroomError): void {
  if (res.headersSent) return;
  const body = JSON.stringify(errorBody(error));
  res
    .writeHead(statusOf(error), {
      ...OWN_HEADERS,
      ...errorHeaders(error),
      'content-type': 'application/json; charset=utf-8',
      'content-length': Buffer.byteLength(body),
    })
    .end(body);
}
