import type { User } from '../../../shared/wire.js';
import { own, pick } from '../../base/data.js';
import type { Allow, AllowRules } from '../../config/rules.js';
import { ANY_CLAIM } from '../../oauth/claims.js';
import type { Provider, WatchedClaims } from '../../oauth/types.js';
import type { Dialect } from '../../presets/dialect.js';

/** Why rules turn a user away. It names rules and claims, never a claim's value. */
export interface Violation {
  rule: string;
  reason: string;
  /** The claim that the user lacks altogether, if that is why. */
  missing?: string;
}

/** The first rule that a user does not meet. */
export function violationOf(
  user: User,
  rules: AllowRules,
  dialect: Dialect,
): Violation | undefined {
  const { emailDomains, groups, claims = {} } = rules;
  return [
    emailDomains && emailViolation(user, emailDomains, dialect),
    groups && claimViolation('groups', user, 'groups', groups),
    ...Object.entries(claims).map(([name, wanted]) =>
      claimViolation(`claims.${name}`, user, name, wanted),
    ),
  ].find(Boolean);
}

/** As `objectionTo`, where the rules may be a function. Someone with no profile meets none. */
export async function consult(
  allow: Allow,
  user: User | undefined,
  provider: Provider,
): Promise<Violation | undefined> {
  if (!user) return { rule: '', reason: 'the provider gave no profile', missing: 'sub' };
  if (typeof allow !== 'function') return violationOf(user, allow, provider.dialect);
  // A copy, because the record is cached.
  const admitted = await allow(structuredClone(user), provider.name);
  return admitted ? undefined : { rule: '', reason: 'the function returned false' };
}

/** The top-level claims on which any of these rules depend. */
export function claimsBehind(
  all: (Allow | boolean | undefined)[],
  { emailDomain }: Dialect,
): WatchedClaims {
  if (all.some((allow) => typeof allow === 'function')) return [ANY_CLAIM];
  return all
    .filter((allow) => typeof allow === 'object')
    .flatMap(({ emailDomains, groups, claims = {} }) => [
      ...(emailDomains ? ['email', 'email_verified', emailDomain?.claim ?? []].flat() : []),
      ...(groups ? ['groups'] : []),
      ...Object.keys(claims).flatMap((name) => [name, name.replace(/\..*/s, '')]),
    ]);
}

/** Some providers send the flag as text. */
export function isEmailVerified({ email_verified: flag }: User): boolean {
  return flag === true || flag === 'true';
}

function emailViolation(
  user: User,
  domains: string[],
  { emailDomain }: Dialect,
): Violation | undefined {
  const rule = 'emailDomains';
  const missing = ['email', 'email_verified'].find((name) => user[name] === undefined);
  if (missing) return lacks(rule, missing);
  if (!isEmailVerified(user)) return { rule, reason: '"email_verified" is not true' };

  const wanted = domains.map((domain) => domain.toLowerCase());
  const domain = wanted.find((name) => String(user.email).toLowerCase().endsWith(`@${name}`));
  if (!domain) return { rule, reason: 'the email is at another domain' };
  if (!emailDomain || emailDomain.except?.includes(domain)) return undefined;
  return claimViolation(rule, user, emailDomain.claim, wanted);
}

/** A name is tried as it stands, since many are URLs, and then as a dotted path. */
function claimViolation(
  rule: string,
  user: User,
  name: string,
  wanted: unknown,
): Violation | undefined {
  const actual = own(user, name) ?? pick(user, name);
  if (actual === undefined) return lacks(rule, name);
  // Either side may be one value or a list.
  const met = [actual].flat().some((value) => [wanted].flat().includes(value));
  return met ? undefined : { rule, reason: `the claim "${name}" has none of the values listed` };
}

function lacks(rule: string, claim: string): Violation {
  return { rule, reason: `the claim "${claim}" is missing`, missing: claim };
}
