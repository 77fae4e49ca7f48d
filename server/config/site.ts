import { CALLBACK_ROUTE } from '../../shared/names.js';
import { callbackViaOf } from './callback-via.js';
import type { Config } from './schema.js';

/** Where the BFF lives. Every URL and cookie flag comes from here, never from request headers. */
export interface Site {
  origin: string;
  /** `''`, or a path such as `/shop`. */
  subPath: string;
  /** The site's front page. */
  home: string;
  /** The address of the auth routes, without a final slash. */
  authUrl: string;
  /** The `authUrl` of the deployment that receives this one's callbacks, if there is one. */
  viaUrl?: string;
  secure: boolean;
  /** The origins whose pages may call the BFF, its own among them. */
  origins: ReadonlySet<string>;
}

export function siteOf(config: Config): Site {
  const { origin, pathname, protocol } = new URL(config.publicUrl);
  const subPath = pathname.replace(/\/+$/, '');
  const via = callbackViaOf(config);
  return {
    origin,
    subPath,
    home: `${origin}${subPath}/`,
    authUrl: `${origin}${subPath}${config.basePath}`,
    viaUrl: via && via + config.basePath,
    secure: protocol === 'https:',
    origins: new Set([origin, ...config.allowedOrigins]),
  };
}

/** Where a provider sends the browser back to. */
export function redirectUriOf(
  site: Site,
  provider: { name: string; redirectUri?: string },
): string {
  return provider.redirectUri ?? callbackAt(site.viaUrl ?? site.authUrl, provider.name);
}

/** Where this deployment receives the provider's response. */
export function ownCallbackOf(
  site: Site,
  provider: { name: string; redirectUri?: string },
): string {
  return site.viaUrl ? callbackAt(site.authUrl, provider.name) : redirectUriOf(site, provider);
}

export function callbackAt(authUrl: string, provider: string): string {
  return `${authUrl}${CALLBACK_ROUTE}/${provider}`;
}
