import { z } from 'zod';
import { CloakroomError } from '../../../shared/errors.js';
import { devUser, type DevUser } from '../../config/dev.js';
import { errorMap, problemsOf } from '../../config/problems.js';

/** Throws `invalid_request`, naming each claim that is wrong. */
export function checkClaims(claims: unknown): DevUser {
  const { data, error } = devUser.safeParse(claims, { error: errorMap });
  if (!error) return data;
  const problems = error.issues
    .flatMap((issue) => problemsOf(issue, ['claims']))
    .map(({ path, message }) => `${z.core.toDotPath(path)} ${message}.`);
  throw new CloakroomError('invalid_request', problems.join(' '));
}
