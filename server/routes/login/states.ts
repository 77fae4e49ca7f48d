import type { Site } from '../../config/site.js';
import { MAX_STATE_LENGTH, randomState } from '../../oauth/state.js';
import type { LoginOptions, Provider } from '../../oauth/types.js';
import { Cipher } from '../../sessions/cipher.js';
import { queryOf } from './options.js';

/** The room that a login's cookie has for its `returnTo` and its state together. */
const COOKIE_ROOM = 2432;
/** Some providers take only letters and digits, so each of these becomes "Z" and its index. */
const ESCAPED = 'Z-_';

/** Where to start a login again. It signs nobody in. */
export interface Restart {
  provider: string;
  returnTo: string;
  popup?: string;
  /** What the page asked for, as the query of `/login`. Absent if it did not fit. */
  query?: Record<string, string>;
  /** It has started again once, and must not do so again by itself. */
  isLast: boolean;
  isPaired: boolean;
  /** With `callbackVia`: the deployment at which the login began. */
  publicUrl?: string;
}

/** A list, since it is shorter than an object. */
type Packed = [
  provider: string,
  returnTo: string,
  popup: string | 0,
  query: string | 0,
  isLast: number,
  isPaired: number,
  publicUrl?: string,
];

/** Makes each login's `state`. It says where to start again, in case the login's cookie is lost. */
export class LoginStates {
  readonly #cipher: Cipher;

  constructor(
    secrets: string[],
    private readonly site: Site,
  ) {
    this.#cipher = new Cipher(secrets, 'state');
  }

  /** What does not fit is left out: the page's fragment, query and path, and then the login's options. */
  seal(restart: Omit<Restart, 'query' | 'publicUrl'>, options: LoginOptions): string {
    const { provider, returnTo, popup = 0, isLast, isPaired } = restart;
    const query = `${new URLSearchParams(queryOf(options))}`;
    const room = Math.min(MAX_STATE_LENGTH, COOKIE_ROOM - returnTo.length);
    const { viaUrl, origin, subPath } = this.site;
    const publicUrl: [string?] = viaUrl ? [origin + subPath] : [];
    for (const kept of [query, 0 as const]) {
      for (const address of this.#shortenings(returnTo)) {
        const state = this.#pack([
          provider,
          address,
          popup,
          kept,
          +isLast,
          +isPaired,
          ...publicUrl,
        ]);
        if (state.length <= room) return state;
      }
    }
    return viaUrl ? this.#pack([provider, '/', 0, 0, 1, +isPaired, ...publicUrl]) : randomState();
  }

  /** Gives nothing for a login at another provider than these. */
  open(state: string | null, providers: Provider[]): Restart | undefined {
    if (!state || state.length > MAX_STATE_LENGTH) return undefined;
    const sealed = state.replace(/Z([012])/g, (_, index: string) => ESCAPED.charAt(Number(index)));
    const packed = this.#cipher.open<Packed>(sealed)?.value;
    if (!packed || !providers.some(({ name }) => name === packed[0])) return undefined;
    const [provider, address, popup, query, isLast, isPaired, publicUrl] = packed;
    return {
      provider,
      returnTo: address.startsWith('/') ? this.site.origin + address : address,
      popup: popup === 0 ? undefined : popup,
      query: query === 0 ? undefined : Object.fromEntries(new URLSearchParams(query)),
      isLast: isLast === 1,
      isPaired: isPaired === 1,
      publicUrl,
    };
  }

  #pack(packed: Packed): string {
    return this.#cipher.seal(packed).replace(/[Z_-]/g, (one) => `Z${ESCAPED.indexOf(one)}`);
  }

  #shortenings(returnTo: string): string[] {
    const { origin, pathname, search, hash } = new URL(returnTo);
    const [start, home] =
      origin === this.site.origin ? ['', `${this.site.subPath}/`] : [origin, '/'];
    return [pathname + search + hash, pathname + search, pathname, home].map(
      (path) => start + path,
    );
  }
}
