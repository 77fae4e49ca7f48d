import { asText, isJson, mapValues, pick, withoutUndefined, type Json } from '../../base/data.js';
import type { Dialect, Step } from '../../presets/dialect.js';

/** Where an ID token waits for our own check: the library's would throw the whole reply away. */
export const UNVERIFIED_ID_TOKEN = 'unverified_id_token';
/** Where the members that the standard does not know wait. */
export const EXTRA = 'extra';

const STANDARD = /^(access_token|refresh_token|id_token|token_type|expires_in|expires_at|scope)$/;

/**
 * A successful reply as the standard has it. Flaws of form are mended or dropped, never fatal: the
 * reply may hold the only copy of a rotated refresh token.
 */
export function toStandardReply(reply: unknown, step: Step, dialect: Dialect): Json {
  const found = pick(reply, dialect.replyRoot) ?? reply;
  const body = isJson(found) ? found : {};
  const seconds = parseSeconds(
    body.expires_in,
    dialect.expiresInUnit === 'milliseconds' ? 1000 : 1,
  );

  if (step === 'par') return { request_uri: body.request_uri, expires_in: seconds ?? 60 };
  if (step === 'device') {
    return {
      ...mapValues({ device_code: body.device_code, user_code: body.user_code }, asText),
      verification_uri: body.verification_uri ?? body.verification_url,
      verification_uri_complete: asText(body.verification_uri_complete),
      expires_in: seconds,
      interval: parseSeconds(body.interval) || undefined,
    };
  }
  const scope = Array.isArray(body.scope) ? body.scope.map(asText).join(' ') : body.scope;
  return withoutUndefined({
    access_token: asText(body.access_token),
    token_type: asText(body.token_type)?.toLowerCase() === 'dpop' ? 'dpop' : 'bearer',
    // Some providers say 0 of a token that does not expire.
    expires_in: seconds || undefined,
    expires_at: parseTime(body.expires_at),
    refresh_token: asText(body.refresh_token),
    scope: scope === '' ? scope : asText(scope),
    [UNVERIFIED_ID_TOKEN]: asText(body.id_token),
    [EXTRA]: extraIn({ ...(isJson(reply) && reply), ...body }, dialect.replyRoot),
  });
}

export function splitScopes(scope: string, separator = ' '): string[] {
  return scope
    .replaceAll(separator, ' ')
    .split(/[\s,]+/)
    .filter(Boolean);
}

function extraIn(reply: Json, root?: string): Json {
  const isExtra = (name: string): boolean => !STANDARD.test(name) && name !== root?.split('.')[0];
  return Object.fromEntries(Object.entries(reply).filter(([name]) => isExtra(name)));
}

/** A time in epoch milliseconds, from those, from epoch seconds or from a date. */
export function parseTime(value: unknown): number | undefined {
  const text = value instanceof Date ? value.toJSON() : (asText(value) ?? '');
  const number = Number(text);
  // In seconds, this is thousands of years away.
  const time = Number.isNaN(number) ? Date.parse(text) : number * (number < 1e11 ? 1000 : 1);
  return time > 0 && Number.isFinite(time) ? Math.round(time) : undefined;
}

function parseSeconds(value: unknown, unit = 1): number | undefined {
  const number = Number(asText(value)) / unit;
  // Beyond a century it is a way of saying "never".
  return number >= 0 && number < 2 ** 32 ? number : undefined;
}
