/**
 * Whether an API's `WWW-Authenticate` asks for more scopes (RFC 6750, 3.1) or a stronger sign-in
 * (RFC 9470, 3). The token is valid in both cases, so a refreshed token would be refused too.
 */
export const wantsMore = (challenge: unknown): boolean =>
  /\binsufficient_(scope|user_authentication)\b/.test(String(challenge));
