import { createHash } from 'node:crypto';
import { z } from 'zod';
import { headerMap } from '../base/header-map.js';
import { httpUrl, scopeList } from './fields.js';
import type { ConfigProblem } from './problems.js';
import { allowSchema } from './rules.js';

const token = z
  .strictObject({
    scopes: scopeList.min(1).optional(),
    resource: z
      .string()
      .refine(
        (value) => URL.canParse(value) && !/[#\s]/.test(value),
        'must be an absolute URI with no fragment',
      )
      .optional()
      .describe('The resource indicator (RFC 8707).'),
    audience: z.string().min(1).optional(),
  })
  .refine((given) => Object.values(given).some(Boolean), 'needs scopes, resource or audience');

export const apiSchema = z.strictObject({
  target: httpUrl.optional().describe("The API's address. A preset that knows it needs none."),
  provider: z.string().optional().describe('Whose credential to send.'),
  methods: z
    .array(
      z
        .string()
        .regex(/^[a-z-]+$/i, 'must be an HTTP method')
        .toUpperCase(),
    )
    .min(1)
    .optional()
    .describe('The only methods to let through.'),
  headers: z
    .record(headerMap.keyType, headerMap.valueType.nullable())
    .default({})
    .describe('Headers to add to every call. null drops one.'),
  credential: z.enum(['user', 'app', 'optional', 'none']).default('user'),
  allow: allowSchema.optional().describe('Who may call this API.'),
  token: token.optional().describe('Gives this API an access token of its own.'),
});

export type ApiConfig = z.output<typeof apiSchema>;

/** The scopes, resource or audience of an API that has its own access token. */
export interface Audience extends z.output<typeof token> {
  /** Identifies the token in a session. APIs with the same settings share one token. */
  key: string;
}

export function audienceOf({ token }: ApiConfig): Audience | undefined {
  if (!token) return undefined;
  const requested = JSON.stringify([token.scopes?.toSorted(), token.resource, token.audience]);
  return { ...token, key: createHash('sha256').update(requested).digest('base64url').slice(0, 16) };
}

/** The settings of an API that contradict each other. */
export function* apiConflicts(
  prefix: string,
  api: Record<string, unknown>,
): Generator<ConfigProblem> {
  const { credential } = api;
  const at = (key: string, message: string): ConfigProblem => ({
    path: ['apis', prefix, key],
    message,
  });
  if (api.token && (credential === 'app' || credential === 'none')) {
    yield at('token', `is a user's token, so it cannot go with credential "${credential}"`);
  }
  if (api.allow && credential === 'optional') {
    yield at('allow', 'needs a user, so it cannot go with credential "optional"');
  }
  if (api.target === undefined && credential === 'none' && api.provider === undefined) {
    yield at('target', 'is required with credential "none", unless "provider" names a preset');
  }
}
