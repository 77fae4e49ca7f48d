import { asText, isJson, mapValues, pick, withoutUndefined, type Json } from '../../base/data.js';
import type { Dialect, Step } from '../../presets/dialect.js';

/** Holds the ID token for our own check. A failed check in openid-client would lose the reply. */
export const UNVERIFIED_ID_TOKEN = 'unverified_id_token';
/** Holds the reply's non-standard members. */
export const EXTRA = 'extra';

const STANDARD = /^(access_token|refresh_token|id_token|token_type|expires_in|expires_at|scope)$/;

/**
 * Converts a successful reply to the standard form. Malformed members are repaired or dropped,
 * never fatal, because the reply may hold the only copy of a rotated refresh token.
 */
export function toStandardReply(reply: unknown, step: Step, dialect: Dialect): Json {
  const found = pick(reply, dialect.replyRoot) ?? reply;
  const body = isJson(found) ? found : {};
  const seconds = toSeconds(body.expires_in, dialect.expiresInUnit === 'milliseconds' ? 1000 : 1);

  if (step === 'par') return { request_uri: body.request_uri, expires_in: seconds ?? 60 };
  if (step === 'device') {
    return {
      ...mapValues({ device_code: body.device_code, user_code: body.user_code }, asText),
      verification_uri: body.verification_uri ?? body.verification_url,
      verification_uri_complete: asText(body.verification_uri_complete),
      expires_in: seconds,
      interval: toSeconds(body.interval) || undefined,
    };
  }
  const scope = Array.isArray(body.scope) ? body.scope.map(asText).join(' ') : body.scope;
  return withoutUndefined({
    access_token: asText(body.access_token),
    token_type: asText(body.token_type)?.toLowerCase() === 'dpop' ? 'dpop' : 'bearer',
    // Some providers send 0 for a token that does not expire.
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

/** Converts epoch milliseconds, epoch seconds or a date to epoch milliseconds. */
export function parseTime(value: unknown): number | undefined {
  const text = value instanceof Date ? value.toJSON() : (asText(value) ?? '');
  const number = Number(text);
  // 1e11 seconds is thousands of years away, so a larger number must be milliseconds.
  const time = Number.isNaN(number) ? Date.parse(text) : number * (number < 1e11 ? 1000 : 1);
  return time > 0 && Number.isFinite(time) ? Math.round(time) : undefined;
}

function toSeconds(value: unknown, unit = 1): number | undefined {
  const number = Number(asText(value)) / unit;
  // A duration of over a century means "never".
  return number >= 0 && number < 2 ** 32 ? number : undefined;
}
