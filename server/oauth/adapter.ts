// The one adapter: a standard request goes out in the dialect, and its reply comes back standard.
import { isIP } from 'node:net';
import { asText, isJson, mapValues, own, pick, withoutUndefined, type Json } from './data.js';
import type { Dialect, RequestShape, Step } from './dialect.js';
import type { Caller } from './types.js';

/** Where an ID token waits for our own check: the library's would throw the whole reply away. */
export const UNVERIFIED_ID_TOKEN = 'unverified_id_token';

/** The dialect's general rules and those for one kind of request, as one. */
export function shapeOf(dialect: Dialect, step: Step): RequestShape {
  const special = own<RequestShape | undefined>(dialect.requests, step) ?? {};
  const isTokenCall = !['device', 'revocation', 'par'].includes(step);
  return {
    ...special,
    clientAuth: ['none', 'private_key_jwt'].includes(dialect.clientAuth ?? '')
      ? dialect.clientAuth
      : (special.clientAuth ?? dialect.clientAuth),
    bodyFormat: special.bodyFormat ?? dialect.bodyFormat,
    headers: lowerCased({ ...dialect.headers, ...special.headers }),
    params: { ...(isTokenCall && dialect.tokenParams), ...special.params },
    rename: { ...dialect.rename, ...special.rename },
    errors: { ...dialect.errors, ...special.errors },
  };
}

export function lowerCased(headers: Record<string, string> = {}): Record<string, string> {
  return Object.fromEntries(Object.entries(headers).map(([k, v]) => [k.toLowerCase(), v]));
}

export function toDialectParams(
  standard: Record<string, string>,
  { omit = [], rename }: RequestShape,
): Record<string, string> {
  return Object.fromEntries(
    Object.entries(standard)
      .filter(([name]) => !omit.includes(name))
      .map(([name, value]) => [own(rename, name) ?? name, value]),
  );
}

export function encodeBody(
  params: Record<string, string>,
  format: RequestShape['bodyFormat'],
): { body?: string; headers: Record<string, string> } {
  if (Object.keys(params).length === 0) return { headers: {} };
  const [type, body] =
    format === 'json'
      ? ['application/json', JSON.stringify(params)]
      : ['application/x-www-form-urlencoded', new URLSearchParams(params).toString()];
  return { body, headers: { 'content-type': type } };
}

/** The caller's address, and their position when the browser or a CDN gave a real one. */
export function callerHeaders({ address, headers }: Caller): Record<string, string> {
  const [latitude, longitude] = [
    degrees(headers['x-latitude'], 90),
    degrees(headers['x-longitude'], 180),
  ];
  const ip = address.replace(/^::ffff:(?=\d+\.)/, '');
  return {
    ...(isIP(ip) > 0 && { 'x-forwarded-for': ip }),
    ...(latitude && longitude && { 'x-latitude': latitude, 'x-longitude': longitude }),
  };
}

function degrees(value: unknown, limit: number): string | undefined {
  const valid = typeof value === 'string' && /^-?\d{1,3}(\.\d{1,20})?$/.test(value);
  return valid && Math.abs(Number(value)) <= limit ? value : undefined;
}

/**
 * A successful reply as the standard has it. Flaws of form are mended or dropped, never fatal: the
 * reply may hold the only copy of a rotated refresh token.
 */
export function toStandardReply(reply: unknown, step: Step, dialect: Dialect): Json {
  const found = pick(reply, dialect.replyRoot) ?? reply;
  const body = isJson(found) ? found : {};
  const seconds = count(body.expires_in, dialect.expiresInUnit === 'milliseconds' ? 1000 : 1);

  if (step === 'par') return { request_uri: body.request_uri, expires_in: seconds ?? 60 };
  if (step === 'device') {
    return {
      ...mapValues({ device_code: body.device_code, user_code: body.user_code }, asText),
      verification_uri: body.verification_uri ?? body.verification_url,
      verification_uri_complete: asText(body.verification_uri_complete),
      expires_in: seconds,
      interval: count(body.interval) || undefined,
    };
  }
  const scope = Array.isArray(body.scope) ? body.scope.map(asText).join(' ') : body.scope;
  return withoutUndefined({
    access_token: asText(body.access_token),
    token_type: asText(body.token_type)?.toLowerCase() === 'dpop' ? 'dpop' : 'bearer',
    expires_in: seconds,
    refresh_token: asText(body.refresh_token),
    scope: asText(scope),
    [UNVERIFIED_ID_TOKEN]: asText(body.id_token),
  });
}

function count(value: unknown, unit = 1): number | undefined {
  const number = Number(asText(value)) / unit;
  // Beyond a century it is a way of saying "never".
  return number >= 0 && number < 2 ** 32 ? number : undefined;
}
