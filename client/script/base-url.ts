// The BFF serves its scripts from beside its routes. A copy on a CDN (`/dist/`), at the root of a
// site or inside a packaged app says nothing about where the BFF is.
const SERVED_BY_BFF = /^(?!.*\/dist\/\w+\.js)(https?:\/\/[^/]+\/[^?]+)\/\w+\.js(\?|$)/;

const script = typeof document === 'undefined' ? null : document.currentScript;
const folder = SERVED_BY_BFF.exec((script as HTMLScriptElement | null)?.src ?? '')?.[1];

/** Defaults `baseUrl` to the folder from which this script was loaded. */
export const withBaseUrl = <T extends { baseUrl?: string }>(options?: T): T =>
  ({ ...options, baseUrl: options?.baseUrl ?? folder }) as T;
