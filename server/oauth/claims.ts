// Turns a provider's claims into the `user` that a page sees.
import type { User } from '../../shared/wire.js';
import {
  asText,
  own,
  parseObject,
  pick,
  union,
  unverifiedClaims,
  type Json,
} from '../base/data.js';
import { secretsOf, type Grant, type Tokens } from '../base/grant.js';
import type { Dialect } from '../presets/dialect.js';
import type { Claims, WatchedClaims } from './types.js';

/** Claims about the token, not the person. `_claim_sources` can even hold access tokens. */
const PROTOCOL_CLAIMS = new Set(
  `iss aud exp iat nbf jti azp typ nonce sid session_state auth_time at_hash c_hash s_hash rt_hash
   cnf _claim_names _claim_sources access_token refresh_token id_token __proto__`.split(/\s+/),
);
const TEXT_CLAIMS = ['name', 'email', 'picture'];
/** Claims about the login. A refresh that omits them has not withdrawn them. */
const LOGIN_CLAIMS = ['acr', 'amr'];
const MAX_NAME = 200;

/** A wildcard for every claim, including claims that the user does not have yet. */
export const ANY_CLAIM = '*';

/** The claims that describe the person, and are fit for a page. */
export function personalClaims(claims: Json | undefined, tokens: Tokens, dialect: Dialect): Json {
  // Some profiles repeat the token that fetched them.
  const secrets = secretsOf(tokens).filter((secret) => secret && secret.length >= 8) as string[];
  const renamed = Object.entries(dialect.claims ?? {}).map(([name, alias]): [string, unknown] => [
    name,
    own(claims, alias) ?? pick(claims, alias),
  ]);
  const kept = [...Object.entries(claims ?? {}), ...renamed].filter(
    ([name, value]) =>
      value != null &&
      !PROTOCOL_CLAIMS.has(name) &&
      (typeof value === 'string' || !TEXT_CLAIMS.includes(name)) &&
      !secrets.some((secret) => JSON.stringify(value).includes(secret)),
  );
  return Object.fromEntries(kept);
}

/** The user's names from a callback. They are unsigned, so any other source overrides them. */
export function callbackClaims(response: URLSearchParams, dialect: Dialect): Json {
  const found = Object.entries(dialect.callbackClaims ?? {}).flatMap(([claim, path]) => {
    const [param = '', ...below] = path.split('.');
    const text = response.get(param) ?? '';
    const value = below.length > 0 ? pick(parseObject(text), below.join('.')) : text;
    const name =
      typeof value === 'string' &&
      value
        .replace(/\p{Cc}/gu, '')
        .trim()
        .slice(0, MAX_NAME);
    return name ? [[claim, name]] : [];
  });
  return Object.fromEntries(found) as Json;
}

export function toUser(claims: Json, sub: string): User {
  const name = [claims.given_name, claims.family_name].map(asText).filter(Boolean).join(' ');
  return { ...(name && { name }), ...claims, sub };
}

/**
 * Merges a refreshed ID token's claims into the user. The token may omit claims that still hold
 * (OpenID Connect Core, 12.2), so a missing claim is only marked as unsure. A claim that access
 * depends on and that only the profile has is marked as unsure too.
 */
export function mergeRefreshedClaims(
  { user, unsureClaims = [], idOnlyClaims, profileUnread, tokens: old }: Grant,
  tokens: Tokens,
  watched: WatchedClaims,
  dialect: Dialect,
): Claims {
  if (!user) return {};
  const renewed = tokens.idToken !== old.idToken;
  const [before, after] = [idClaimsOf(old, dialect), renewed ? idClaimsOf(tokens, dialect) : {}];
  // A refresh never repeats the callback's claims, or the `name` that was built from them.
  const unsigned = dialect.callbackClaims ? ['name', ...Object.keys(dialect.callbackClaims)] : [];
  // The profile lacks these claims, so only a new ID token can withdraw them.
  const idOnly = renewed ? [] : (idOnlyClaims ?? Object.keys(before));
  const settled = ['sub', ...LOGIN_CLAIMS, ...unsigned, ...idOnly.filter((name) => name in before)];
  const candidates = new Set([
    ...unsureClaims,
    ...(renewed ? Object.keys(before) : []),
    ...accessClaims(user, watched),
  ]);
  const unsure = [...candidates].filter((name) => !(name in after) && !settled.includes(name));
  const gained = Object.keys(after).filter((name) => !(name in user));
  // A claim that the profile never had can be confirmed only by the ID token.
  const withdrawn = describesPerson(after)
    ? unsure.filter((name) => profileUnread ?? idOnlyClaims?.includes(name))
    : [];
  const kept = Object.entries(user).filter(([name]) => !withdrawn.includes(name));
  return {
    user: { ...Object.fromEntries(kept), ...after, sub: user.sub },
    unsureClaims: unsure.length > 0 ? unsure : undefined,
    idOnlyClaims: idOnlyClaims && union(idOnlyClaims, gained),
  };
}

/** The reason why a claim that access depends on may be out of date, if there is a reason. */
export function staleClaimReason(
  { user, unsureClaims = [], idOnlyClaims, tokens }: Grant,
  watched: WatchedClaims,
  dialect: Dialect,
): string | undefined {
  if (!user) return undefined;
  const needed = accessClaims(user, watched);
  if (unsureClaims.some((name) => needed.includes(name))) return 'The profile has not been read.';
  const signed = tokens.idTokenFault && (idOnlyClaims ?? Object.keys(idClaimsOf(tokens, dialect)));
  const matters = signed && [ANY_CLAIM, ...signed].some((name) => needed.includes(name));
  return matters ? tokens.idTokenFault : undefined;
}

function accessClaims(user: User, watched: WatchedClaims): string[] {
  // Any call to /verify can ask about the groups.
  const names = 'groups' in user ? [...watched, 'groups'] : watched;
  const all = watched.includes(ANY_CLAIM) ? [...names, ...Object.keys(user)] : names;
  return all.filter((name) => name !== 'sub' && !LOGIN_CLAIMS.includes(name));
}

/**
 * Resolves the unsure claims from the profile. Without a profile the ID token decides, unless it
 * has no claims about the person.
 */
export function withProfile(
  { user, unsureClaims = [], idOnlyClaims, tokens }: Grant,
  profile: Json | undefined,
  dialect: Dialect,
): Claims {
  const signed = idClaimsOf(tokens, dialect);
  const source = profile ? personalClaims(profile, tokens, dialect) : signed;
  if (!user || !(profile || describesPerson(signed))) return { user, unsureClaims: undefined };
  const isWanted = (name: string): boolean =>
    unsureClaims.includes(name) || (unsureClaims.includes(ANY_CLAIM) && !(name in user));
  const entries = [
    ...Object.entries(user).filter(([name]) => !isWanted(name)),
    ...Object.entries(source).filter(([name]) => isWanted(name)),
  ];
  return {
    user: toUser(Object.fromEntries(entries), user.sub),
    unsureClaims: undefined,
    ...(profile && { profileUnread: undefined }),
    idOnlyClaims:
      profile && tokens.idToken
        ? (idOnlyClaims ?? Object.keys(signed)).filter((name) => !(name in source))
        : idOnlyClaims,
  };
}

function describesPerson(claims: Json): boolean {
  return Object.keys(claims).some((name) => !['sub', ...LOGIN_CLAIMS].includes(name));
}

function idClaimsOf(tokens: Tokens, dialect: Dialect): Json {
  return personalClaims(unverifiedClaims(tokens.idToken), tokens, dialect);
}
