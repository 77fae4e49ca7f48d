import type { User } from '../../shared/wire.js';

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
