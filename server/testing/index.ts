// The half of `cloakroom-bff/testing` that needs Node. Each part loads what it uses when it is
// called, so that a component test pays for none of it.
import type { User } from '../../shared/wire.js';
import type { TestCookie } from './browser.js';

const CLIENT_ID = 'cloakroom-test';

export interface TestProvider {
  /** An entry for `providers`. */
  config: { issuer: string; clientId: string; clientSecret: string };
  close(): Promise<void>;
}

/** Starts a real OpenID provider on a free loopback port. It shares nothing with any other. */
export async function startTestProvider(options: { users?: User[] } = {}): Promise<TestProvider> {
  const { devSchema } = await import('../config/dev.js');
  const { parseWith } = await import('../config/problems.js');
  const { startLocalProvider } = await import('../dev/provider/index.js');
  const { users } = parseWith(devSchema.pick({ users: true }), options);
  const { issuer, secret, close } = await startLocalProvider({ clientIds: [CLIENT_ID], users });
  return { config: { issuer, clientId: CLIENT_ID, clientSecret: secret }, close };
}

/**
 * Signs a user in through the BFF's real login, and returns the new session's cookies. The provider
 * must come from `startTestProvider` or from development mode. If a listed user has the same `sub`,
 * `claims` override that user's claims.
 */
export async function signIn(
  publicUrl: string,
  claims: User,
  options: { provider?: string; basePath?: string } = {},
): Promise<TestCookie[]> {
  return (await import('./login.js')).performLogin(publicUrl, claims, options);
}
