import { CALLBACK_ROUTE } from '../../shared/names.js';
import type { Config } from '../config/schema.js';
import { siteOf } from '../config/site.js';
import { resolveSetup } from '../oauth/setup.js';

/** The address to register with a provider, if it is one that sends the browser back. */
export function callbackOf(config: Config, name: string): string | undefined {
  const provider = config.providers[name];
  const setup = provider && resolveSetup(provider);
  if (!setup?.discover && !setup?.endpoints.authorization) return undefined;
  return setup.redirectUri ?? `${siteOf(config).authUrl}${CALLBACK_ROUTE}/${name}`;
}
