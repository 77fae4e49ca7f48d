import { CloakroomError, type ErrorCode } from '../../shared/errors.js';

export function hasCode(error: unknown, code: ErrorCode): error is CloakroomError {
  return error instanceof CloakroomError && error.code === code;
}

export function loginRequired(): CloakroomError {
  return new CloakroomError('login_required', 'There is no session for this call. Sign in first.');
}

/** Wraps any foreign error as `internal_error`, because its text may not be safe to show. */
export function asCloakroomError(error: unknown): CloakroomError {
  if (error instanceof CloakroomError) return error;
  return new CloakroomError('internal_error', "Something went wrong; see the server's log.", {
    cause: error,
  });
}

/** A foreign error in words fit for a log: none of its attached data, and no password in a URL. */
export function describe(error: unknown): string {
  if (!(error instanceof Error)) return 'an unknown error';
  const text = error.message || (error as NodeJS.ErrnoException).code || error.name;
  return text.replace(/\/\/\S*@/g, '//').slice(0, 300);
}
