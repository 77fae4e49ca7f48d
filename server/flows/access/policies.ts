import { CloakroomError } from '../../../shared/errors.js';
import type { User } from '../../../shared/wire.js';
import { withDeadline } from '../../base/deadline.js';
import { hasCode } from '../../base/errors.js';
import type { Logger } from '../../base/logger.js';
import type { Allow, AllowRules } from '../../config/rules.js';
import type { Config } from '../../config/schema.js';
import type { NewGrant, Provider, WatchedClaims } from '../../oauth/types.js';
import type { StoredConnection } from '../../sessions/record.js';
import { claimsBehind, consult, violationOf, type Violation } from './rules.js';

/** A user's sign-in at one provider. */
export interface ProviderConnection {
  provider: Provider;
  connection: StoredConnection;
}

/** Rules, and the path of the setting that gave them. */
export interface Policy {
  allow: Allow;
  setting: string;
  /** Whose sign-in they judge, unless they name a provider themselves. By default the user's. */
  provider?: string;
}

export function judgedAt({ allow, provider }: Policy): string | undefined {
  return (typeof allow === 'object' && allow.provider) || provider;
}

/** A pasted key or a guest's grant is none, nor is one from a provider that now has `identity: false`. */
export function isSignIn({ provider, connection }: ProviderConnection): boolean {
  return provider.identity && connection.identity;
}

/** The operator's say in who may do what. A refusal's reason goes to the log, not to the user. */
export class Policies {
  /** Rules give the same answer for as long as the claims stand, and it is logged once. */
  readonly #verdicts = new WeakMap<User, WeakMap<Allow, boolean>>();
  readonly #site?: Policy;

  constructor(
    private readonly config: Pick<Config, 'allow' | 'apis' | 'protect' | 'limits'>,
    private readonly log: Logger,
  ) {
    this.#site = config.allow && { allow: config.allow, setting: 'allow' };
  }

  /** The claims that have to be kept up to date. */
  watched({ dialect }: Provider): WatchedClaims {
    const { allow, apis, protect } = this.config;
    return claimsBehind(
      [allow, ...Object.values(apis).map((api) => api.allow), ...Object.values(protect)],
      dialect,
    );
  }

  /** Throws `not_allowed` for a grant that would sign in someone whom `allow` does not let in. */
  async check(provider: Provider, { identity, user, gaps }: NewGrant): Promise<void> {
    const outage = hasCode(gaps?.profile, 'provider_unavailable') ? gaps.profile : undefined;
    if (outage)
      this.log.warn(
        { event: 'no_profile', provider: provider.name },
        `the profile was not read: ${outage.message}`,
      );
    const isUnread = lacksProfile(gaps);
    // With no ID token either, no later request could find out whom the rules are about.
    if (identity && !user && isUnread && this.watched(provider).length > 0)
      throw needsProfile(provider, gaps);
    const allow = identity && this.#site?.allow;
    if (!allow) return;
    // A function may look at any claim, so without the profile neither its yes nor its no is certain.
    if (!user || (isUnread && typeof allow === 'function')) throw needsProfile(provider, gaps);
    const patience = this.config.limits.providerTimeoutSeconds * 1000;
    const violation = await withDeadline(consult(allow, user, provider), patience, noAnswer);
    if (!violation) return;
    if (isUnread && violation.missing) throw needsProfile(provider, gaps);
    this.#report('allow', provider, user, violation, explainGap(violation, gaps));
    throw new CloakroomError('not_allowed', 'This account is not allowed to sign in here.');
  }

  /** Whether `allow`'s rules, as they are now, hold for a connection. A function is not asked. */
  stillHolds(signIn: ProviderConnection): boolean {
    const site = this.#site;
    if (typeof site?.allow !== 'object' || !isSignIn(signIn)) return true;
    const { user } = signIn.connection;
    return user !== undefined && this.#meets(user, site.allow, site.setting, signIn.provider);
  }

  /** Whether `admits` may say no. */
  mustAsk(signIn: ProviderConnection): boolean {
    return typeof this.#site?.allow === 'function' ? isSignIn(signIn) : !this.stillHolds(signIn);
  }

  async permits(
    { provider, connection: { user } }: ProviderConnection,
    { allow, setting }: Policy,
  ): Promise<boolean> {
    if (user && typeof allow === 'object') return this.#meets(user, allow, setting, provider);
    const violation = await consult(allow, user, provider);
    if (violation) this.#report(setting, provider, user, violation);
    return !violation;
  }

  /** As `permits`, for `allow` itself, whether it is rules or a function. */
  async admits(signIn: ProviderConnection): Promise<boolean> {
    return !this.#site || !isSignIn(signIn) || this.permits(signIn, this.#site);
  }

  #meets(user: User, rules: AllowRules, setting: string, provider: Provider): boolean {
    const verdicts = this.#verdicts.get(user) ?? new WeakMap<Allow, boolean>();
    if (!verdicts.has(rules)) {
      const violation = violationOf(user, rules, provider.dialect);
      if (violation) this.#report(setting, provider, user, violation);
      this.#verdicts.set(user, verdicts.set(rules, !violation));
    }
    return verdicts.get(rules) === true;
  }

  #report(
    setting: string,
    provider: Provider,
    user: User | undefined,
    violation: Violation,
    advice = '',
  ): void {
    const rule = violation.rule ? `${setting}.${violation.rule}` : setting;
    const fields = { event: 'refusal', provider: provider.name, sub: user?.sub, rule };
    this.log.warn(fields, `${rule} refused a user: ${violation.reason}.${advice}`);
  }
}

/** Whether a login's profile gave no answer. One that does not take the token has nothing to say. */
export function lacksProfile(gaps: NewGrant['gaps']): boolean {
  return gaps?.profile !== undefined && !gaps.tokenRefused;
}

function noAnswer(): CloakroomError {
  const message = 'The "allow" function did not answer in time (limits.providerTimeoutSeconds).';
  return new CloakroomError('provider_unavailable', message);
}

function needsProfile({ name }: Provider, gaps: NewGrant['gaps']): CloakroomError {
  const reason = gaps?.profile?.message ?? 'Set "endpoints.userinfo".';
  return new CloakroomError(
    'provider_unavailable',
    `The rules of access need the profile, and "${name}" gave none. ${reason}`,
  );
}

function explainGap({ missing }: Violation, gaps: NewGrant['gaps']): string {
  if (!missing) return '';
  if (gaps?.elsewhere.includes(missing)) {
    return ' The ID token only points to it, in "_claim_names", as happens when there are too many. Have the provider send only those assigned to this app, or test a role instead.';
  }
  if (gaps?.profile) return ` The profile might have had it: ${gaps.profile.message}`;
  return ' Add the scope that brings it to "scopes", have the provider send it, or change the rule.';
}
