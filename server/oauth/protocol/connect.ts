import { CloakroomError } from '../../../shared/errors.js';
import { own } from '../../base/data.js';
import type { Grant } from '../../base/grant.js';
import { Refusal } from '../dialects/refusal.js';
import type { Caller } from '../types.js';
import type { AuthServer } from './auth-server.js';
import { completeGrant } from './grant.js';
import { grantCall, requestTokens } from './tokens.js';

const MAX_FIELD_LENGTH = 4096;

/** Runs a custom grant of the dialect with the user's fields, if the operator has enabled it. */
export async function connectByGrant(
  server: AuthServer,
  fields: Record<string, unknown>,
  caller: Caller,
): Promise<Grant> {
  const { grants: offered, dialect } = server.setup;
  const name = fields.grant ?? (offered.length === 1 ? offered[0] : undefined);
  const grant = offered.includes(name as string) ? own(dialect.grants, name as string) : undefined;
  if (!grant) {
    throw new CloakroomError(
      'unsupported',
      offered.length > 0
        ? `To connect to "${server.name}", "grant" must be one of: ${offered.join(', ')}.`
        : `Provider "${server.name}" has nothing to connect with. Use login instead.`,
    );
  }

  const supplied = Object.entries(grant.fields ?? {}).map(([field, param]) => [
    param,
    readField(fields, field),
  ]);
  const scopes = await server.scopes();
  const params = {
    ...(grant.scoped && server.scopeParam(scopes)),
    ...grant.params,
    ...Object.fromEntries(supplied),
  };
  const issued = await requestTokens(
    server,
    'grant',
    { caller, scopes, params },
    grantCall(grant.type),
  ).catch((error: unknown) => {
    // A fault in our own client's credentials or grants is not something the user can correct.
    const isOurFault =
      error instanceof Refusal &&
      !params.client_id &&
      /_client$|^unsupported_/.test(error.reason ?? '');
    throw supplied.length > 0 && !isOurFault ? asInvalidKey(error, server.name) : error;
  });
  // The refresh token works only with the user's own client secret, which is not kept.
  if (params.client_secret) delete issued.tokens.refreshToken;
  return completeGrant(server, issued, { identity: grant.identity });
}

/** Reads one field of a connect call. Pasted values often have space around them. */
export function readField(fields: Record<string, unknown>, name: string): string {
  const value = own(fields, name);
  const text = typeof value === 'string' ? value.trim() : '';
  if (!text) throw new CloakroomError('invalid_request', `"${name}" is required, as a string.`);
  if (text.length > MAX_FIELD_LENGTH || /\p{C}/u.test(text)) {
    throw new CloakroomError(
      'invalid_key',
      `"${name}" must be one line of at most ${MAX_FIELD_LENGTH} characters.`,
    );
  }
  return text;
}

/** Drops the service's message, since it may echo any part of what the user typed. */
export function asInvalidKey(error: unknown, provider: string): unknown {
  const refused =
    error instanceof Refusal &&
    error.code === 'provider_error' &&
    [200, 400, 401, 403].includes(error.status);
  return refused ? invalidKey(provider) : error;
}

export function invalidKey(provider: string): CloakroomError {
  return new CloakroomError(
    'invalid_key',
    `"${provider}" did not accept that. Check it and try again.`,
  );
}
