import type { Config } from '../config/schema.js';
import { resolveSetup } from '../config/setup.js';
import { redirectUriOf, siteOf } from '../config/site.js';

/** The redirect URI to register with a provider. None if its login has no browser redirect. */
export function callbackUrlOf(config: Config, name: string): string | undefined {
  const provider = config.providers[name];
  const setup = provider && resolveSetup(provider);
  if (!setup?.discover && !setup?.endpoints.authorization) return undefined;
  return redirectUriOf(siteOf(config), { name, redirectUri: setup.redirectUri });
}
