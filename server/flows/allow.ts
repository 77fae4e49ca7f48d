import type { User } from '../../shared/wire.js';
import type { AllowFunction, AllowRules } from '../config/schema.js';

/** Whether the operator lets this person in. Someone whom the provider does not name is not. */
export async function isAllowed(
  allow: AllowRules | AllowFunction | undefined,
  user: User | undefined,
  provider: string,
): Promise<boolean> {
  if (!allow) return true;
  if (!user) return false;
  if (typeof allow === 'function') return Boolean(await allow(user, provider));

  const { emailDomains, groups, claims = {} } = allow;
  return (
    (!emailDomains || hasVerifiedEmailAt(user, emailDomains)) &&
    (!groups || overlap(user.groups, groups)) &&
    Object.entries(claims).every(([name, wanted]) => overlap(user[name], wanted))
  );
}

function hasVerifiedEmailAt({ email, email_verified }: User, domains: string[]): boolean {
  const verified = email_verified === true || email_verified === 'true';
  if (!verified || typeof email !== 'string') return false;
  return domains.some((domain) => email.toLowerCase().endsWith(`@${domain.toLowerCase()}`));
}

/** Either side may be one value or a list. */
function overlap(actual: unknown, wanted: unknown): boolean {
  return [actual].flat().some((value) => [wanted].flat().includes(value));
}
