import type { Json } from '../base/data.js';
import type { Allow } from '../config/rules.js';
import type { Config } from '../config/schema.js';
import type { Setup } from '../config/setup.js';
import type { Metadata } from '../oauth/protocol/metadata.js';
import { warn, type CheckResult } from './check-result.js';

/** Warns of each rule that needs a claim which this provider is not known to send. */
export function* checkRules(
  config: Config,
  name: string,
  setup: Setup,
  metadata: Metadata,
  document: Json,
): Generator<CheckResult> {
  if (!setup.identity) return;
  for (const [setting, allow] of rulesFor(config, name)) {
    if (typeof allow !== 'object') continue;
    const needs = [
      ...(allow.emailDomains ? ['email', 'email_verified'] : []).map(
        (claim) => ['emailDomains', claim] as const,
      ),
      ...(allow.groups ? [['groups', 'groups'] as const] : []),
      ...Object.keys(allow.claims ?? {}).map((claim) => [`claims.${claim}`, claim] as const),
    ];
    for (const [rule, claim] of needs) {
      const reason = whyClaimIsMissing(claim, setup, metadata, document);
      if (!reason) continue;
      yield warn(
        `${setting}.${rule} needs the claim "${claim}", and ${reason}, so it may let nobody in.`,
        'Have the provider send that claim, or test another with "claims".',
      );
    }
  }
}

function* rulesFor(
  { allow, apis, protect }: Config,
  name: string,
): Generator<[string, Allow | boolean | undefined]> {
  const appliesToProvider = (rules: Allow | boolean | undefined, defaultProvider = name): boolean =>
    typeof rules === 'object' && (rules.provider ?? defaultProvider) === name;
  yield ['allow', allow];
  for (const [prefix, api] of Object.entries(apis)) {
    if (appliesToProvider(api.allow, api.provider)) yield [`apis["${prefix}"].allow`, api.allow];
  }
  for (const [prefix, rules] of Object.entries(protect)) {
    if (appliesToProvider(rules)) yield [`protect["${prefix}"]`, rules];
  }
}

function whyClaimIsMissing(
  claim: string,
  { dialect, scopes }: Setup,
  { endpoints }: Metadata,
  document: Json,
): string | undefined {
  const isAmong = (names: unknown[]): boolean =>
    ['sub', ...names].some((name) => name === claim || claim.startsWith(`${name}.`));
  const mapped = dialect.profile && dialect.profile.claims;
  if (dialect.lacksClaims?.includes(claim)) return 'this provider does not give it by default';
  if (!endpoints.jwks && !endpoints.userinfo && !dialect.idTokenAlgorithms)
    return 'this provider has neither an ID token nor a profile';
  if (dialect.claims?.[claim]) return undefined;
  if (mapped && !endpoints.jwks)
    return isAmong(Object.keys(mapped)) ? undefined : 'dialect.profile.claims does not map it';
  if (
    claim.startsWith('email') &&
    scopes?.includes('openid') &&
    !scopes.some((scope) => /email/.test(scope))
  )
    return '"scopes" has no "email"';
  const { claims_supported: listed } = document;
  const isUnlisted = Array.isArray(listed) && listed.length > 0 && !isAmong(listed);
  return isUnlisted ? 'the provider does not list it' : undefined;
}
