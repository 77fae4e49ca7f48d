import type { Tokens } from '../../base/grant.js';
import { addParams, browserAddress, MAX_ADDRESS } from '../dialects/shape.js';
import type { AuthServer } from './auth-server.js';

/** OpenID Connect RP-Initiated Logout, 2. */
export async function logoutUrl(
  server: AuthServer,
  { idToken }: Tokens,
  returnTo: string,
): Promise<string | undefined> {
  const { clientId = '', dialect } = server.setup;
  const { endSession, authorization } = (await server.metadata()).endpoints;
  const { fallback, ...usual } = dialect.requests?.logout ?? {};
  const address = endSession ?? (fallback && URL.parse(fallback.path, authorization));
  if (!address) return undefined;
  const shape = endSession ? usual : { ...usual, ...fallback };

  const build = (hint?: string): string => {
    const url = new URL(address);
    if (hint) url.searchParams.set('id_token_hint', hint);
    url.searchParams.set('post_logout_redirect_uri', returnTo);
    url.searchParams.set('client_id', clientId);
    addParams(url.searchParams, shape.params);
    return browserAddress(url, { ...shape, rename: { ...dialect.rename, ...shape.rename } });
  };
  // The hint is optional beside `client_id`: without it, the provider may ask the user to confirm.
  const hinted = build(idToken);
  return hinted.length > MAX_ADDRESS ? build() : hinted;
}
