import type { ServerResponse } from 'node:http';
import type { CloakroomError, ErrorCode } from '../../shared/errors.js';
import { ERROR_HEADER } from '../../shared/names.js';
import type { ErrorBody } from '../../shared/wire.js';
import { asCloakroomError } from '../base/errors.js';
import type { Monitor } from '../base/monitor.js';
import { cutOff } from './http2.js';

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

/** The headers of every reply that the BFF writes itself. */
export const OWN_HEADERS = { 'cache-control': 'no-store', 'x-content-type-options': 'nosniff' };

export function errorBody({ code, message }: CloakroomError): ErrorBody {
  return { error: code, message };
}

/**
 * For the paths that do not use Koa. It keeps the headers already set, such as CORS and cookies.
 * It writes nothing if the host has answered meanwhile, for example after its own timeout.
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

/** Reports an error that has no caller left to catch it, and ends the reply. */
export function failRequest(monitor: Monitor, res: ServerResponse, error: unknown): void {
  monitor.failed('request', undefined, error);
  if (!res.headersSent) sendError(res, asCloakroomError(error));
  else if (!res.writableEnded) cutOff(res);
}
