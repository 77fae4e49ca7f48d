// Tokens that come back from a program's own storage.
import { z } from 'zod';
import { CloakroomError } from '../../../shared/errors.js';
import { asText, isJson, pick, withoutUndefined, type Json } from '../../base/data.js';
import type { Tokens } from '../../base/grant.js';
import type { Setup } from '../../config/setup.js';
import { trustedOrigin } from '../dialects/api-origin.js';
import {
  EXTRA,
  parseTime,
  splitScopes,
  toStandardReply,
  UNVERIFIED_ID_TOKEN,
} from '../dialects/standard-reply.js';

let schema: z.ZodType<Tokens> | undefined;

function tokensSchema(): z.ZodType<Tokens> {
  return (schema ??= z.object({
    accessToken: z.string().min(1),
    refreshToken: z.string().min(1).optional(),
    idToken: z.string().optional(),
    scopes: z.array(z.string()).default([]),
    obtainedAt: z.number().default(() => Date.now()),
    expiresAt: z.number().optional(),
    dpopKey: z.record(z.string(), z.string()).optional(),
    redirectUri: z.string().optional(),
    askedScopes: z.array(z.string()).optional(),
    publicClient: z.boolean().optional(),
    apiOrigin: z.string().optional(),
    extra: z.record(z.string(), z.unknown()).optional(),
  }));
}

export function restore(stored: unknown, setup: Setup): Tokens {
  try {
    const value: unknown = typeof stored === 'string' ? JSON.parse(stored) : stored;
    return tokensSchema().parse(
      isJson(value) && !('accessToken' in value) ? fromReply(value, setup) : value,
    );
  } catch {
    throw new CloakroomError(
      'invalid_request',
      'These are not stored tokens: expected JSON with an accessToken or an access_token.',
    );
  }
}

/** Checks an argument. With `partial`, the access token may be missing, as a refresh needs none. */
export function readTokens(given: unknown, { partial = false } = {}): Tokens {
  if (isJson(given) && !('access_token' in given || 'refresh_token' in given)) {
    // A database row has null or an empty string for a value that the provider did not give.
    const held = Object.fromEntries(
      Object.entries(given).filter(([, value]) => value != null && value !== ''),
    );
    const tokens = tokensSchema().safeParse(partial ? { accessToken: '-', ...held } : held).data;
    if (tokens) return { ...held, ...tokens, ...(!held.accessToken && { accessToken: '' }) };
  }
  const message = 'tokens: must be what this client gave. Pass stored ones through restore.';
  throw new CloakroomError('invalid_request', message);
}

/** A token endpoint's reply, with the times that other libraries add before they store it. */
function fromReply(stored: Json, setup: Setup): Json {
  const { dialect } = setup;
  const reply = toStandardReply(stored, 'code', dialect);
  const extra = reply[EXTRA] as Json;
  const obtainedAt = parseTime(stored.created_at ?? stored.issued_at) ?? Date.now();
  const seconds = reply.expires_in as number | undefined;
  return withoutUndefined({
    accessToken: reply.access_token,
    refreshToken: reply.refresh_token,
    idToken: reply[UNVERIFIED_ID_TOKEN],
    scopes: splitScopes(asText(reply.scope) ?? '', dialect.scopeSeparator),
    obtainedAt,
    expiresAt:
      reply.expires_at ?? parseTime(stored.expiry_date) ?? (seconds && obtainedAt + seconds * 1000),
    apiOrigin: dialect.apiOrigin && trustedOrigin(pick(extra, dialect.apiOrigin.field), setup),
    extra: Object.keys(extra).length > 0 ? extra : undefined,
  });
}
