// Schemas for each call's arguments. Scripts are often plain JavaScript, so types are not enough.
import { z } from 'zod';
import { CloakroomError } from '../../../shared/errors.js';
import { mapValues, withoutUndefined } from '../../base/data.js';
import { headerMap } from '../../base/header-map.js';
import { isTimeout, TIMEOUT_REQUIREMENT } from './timeout.js';

export const text = z.string().min(1);
const address = z.string().refine(URL.canParse, 'must be an absolute address');
const scopes = z.array(text, 'must be a list of scopes').optional();

/** Extra parameters. `reserved` maps each forbidden name to the reason that the error gives. */
function paramsExcept(
  reserved: Record<string, string>,
): z.ZodType<Record<string, string> | undefined> {
  return z
    .record(text, z.union([z.string(), z.number(), z.boolean()], 'must be text').optional())
    .transform((given) => mapValues(withoutUndefined(given), String))
    .superRefine((given, context) => {
      for (const [name, source] of Object.entries(reserved)) {
        if (name in given)
          context.addIssue({
            code: 'custom',
            path: [name],
            message: `cannot be set here: ${source}`,
          });
      }
    })
    .optional();
}

const OWN = 'the client sets it';
const call = {
  headers: headerMap.optional(),
  timeoutSeconds: z.number().refine(isTimeout, TIMEOUT_REQUIREMENT).optional(),
};

export const anyParams = paramsExcept({ grant_type: OWN });

export const loginOptions = z.strictObject({
  ...call,
  redirectUri: address,
  state: text.optional(),
  scopes,
  params: paramsExcept({
    redirect_uri: 'pass redirectUri',
    response_mode: 'set responseMode',
    nonce: OWN,
    code_challenge: OWN,
    code_challenge_method: OWN,
  }),
});

export const callbackUrl = z.union(
  [text, z.instanceof(URL).transform(String)],
  'must be the address that the browser came back to',
);

export const pendingLogin = z.object(
  {
    redirectUri: address,
    state: text,
    proof: z.record(z.string(), z.string().optional()),
    scopes,
  },
  'must be what authorizationUrl gave',
);

export const codeOptions = z.strictObject({
  ...call,
  params: paramsExcept({ grant_type: OWN, code: OWN, code_verifier: OWN, redirect_uri: OWN }),
});

export const grantOptions = z.strictObject({ ...call, scopes, params: anyParams });

export const refreshOptions = z.strictObject({
  ...call,
  scopes,
  params: paramsExcept({ grant_type: OWN, refresh_token: OWN }),
});

export const revokeOptions = z.strictObject({
  ...call,
  only: z.enum(['access_token', 'refresh_token']).optional(),
  params: paramsExcept({ token: OWN }),
});

export const apiCall = z.object({
  url: z.union([address, z.instanceof(URL).transform(String)], 'must be an absolute address'),
  method: text.toUpperCase().default('GET'),
});

/** Parses an argument. The error names the argument and the fault, and never quotes a value. */
export function read<T>(name: string, schema: z.ZodType<T>, given: unknown): T {
  const { data, error } = schema.safeParse(given);
  if (!error) return data;
  const faults = error.issues.map(
    ({ path, message }) => `${[name, ...path].join('.')}: ${message}`,
  );
  throw new CloakroomError('invalid_request', faults.join('; '));
}
