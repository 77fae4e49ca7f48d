import type { Config } from '../config/schema.js';
import type { Site } from '../config/site.js';
import { nprPaths } from '../features/npr/paths.js';
import { isUnder, pathOf } from '../http/paths.js';
import type { Providers } from '../oauth/providers.js';
import type { Provider } from '../oauth/types.js';

const RESPONSE = /[?&](?:code|state|error)=/;

/** Where the routes are: under basePath, and at the few other paths that settings give them. */
export class Addresses {
  readonly #basePath: string;
  readonly #npr: Map<string, unknown>;
  readonly #short?: string;
  readonly #callbacks = new Map<string, Provider[]>();

  constructor({ basePath, nprProxy, pairing }: Config, { subPath }: Site, providers: Providers) {
    this.#basePath = basePath;
    this.#npr = nprPaths(nprProxy);
    this.#short = pairing.path?.toLowerCase();
    for (const provider of providers.all) {
      const pathname = URL.parse(provider.redirectUri ?? '')?.pathname;
      if (pathname === undefined) continue;
      const path = isUnder(pathname, subPath) ? pathname.slice(subPath.length) : pathname;
      this.#callbacks.set(path, [...(this.#callbacks.get(path) ?? []), provider]);
    }
  }

  /** A `target` is a request's path and query, less publicUrl's sub-path. */
  includes(target: string, method?: string): boolean {
    const path = pathOf(target);
    if (isUnder(path, this.#basePath) || this.#npr.has(path) || this.isShort(path)) return true;
    // A registered address may be one of the site's own pages. Only responses there are ours.
    return this.#callbacks.has(path) && (method === 'POST' || RESPONSE.test(target));
  }

  /** The address that a TV shows. It is typed by hand, so its case and a final slash do not count. */
  isShort(path: string): boolean {
    return this.#short !== undefined && path.toLowerCase().replace(/\/$/, '') === this.#short;
  }

  /** The providers that have registered this path as their `redirectUri`. */
  callbackOwners(path: string): Provider[] | undefined {
    return this.#callbacks.get(path);
  }
}
