import type { Config } from '../config/schema.js';
import { resolveSetup } from '../config/setup.js';
import { redirectUriOf, siteOf } from '../config/site.js';

/** The address to register with a provider, if it is one that sends the browser back. */
export function callbackUrlOf(config: Config, name: string): string | undefined {
  const provider = config.providers[name];
  const setup = provider && resolveSetup(provider);
  if (!setup?.discover && !setup?.endpoints.authorization) return undefined;
  return redirectUriOf(siteOf(config), { name, redirectUri: setup.redirectUri });
}
