import { CloakroomError } from '../../../shared/errors.js';
import type { Store } from '../../config/extensions.js';
import { keyFor } from '../../sessions/keys.js';
import type { PairingConfig } from './config.js';

const WINDOW = 60_000;

/** The wrong codes of one minute. It is stored as `COUNT.UNTIL`, which holds nothing to seal. */
interface Counter {
  count: number;
  until: number;
}

/**
 * RFC 8628, 5.1: few guesses from one address, and few in all. They are counted in the store,
 * whichever it is, so that neither a second instance nor a restart gives anyone more.
 */
export class GuessLimiter {
  constructor(
    private readonly store: Store,
    /** Keeps apart the sites that share a store. */
    private readonly site: string,
    private readonly limits: PairingConfig['guesses'],
  ) {}

  /** Throws `rate_limited` if this network has had its guesses. */
  async check(network: string): Promise<void> {
    await this.#add('perAddress', network, 0);
  }

  /** Counts a guess first, so that a burst cannot pass the limit. A right guess is taken off again. */
  async make<T>(network: string, look: () => Promise<T | undefined>): Promise<T | undefined> {
    // Past the overall limit nothing is written, so that guesses cannot fill the store.
    await this.#add('overall', '', 0);
    await this.#add('perAddress', network, 1);
    await this.#add('overall', '', 1);
    const found = await look();
    if (found)
      await Promise.all([this.#add('perAddress', network, -1), this.#add('overall', '', -1)]);
    return found;
  }

  async #add(limit: keyof PairingConfig['guesses'], who: string, change: number): Promise<void> {
    const key = keyFor('guesses', this.site, limit, who);
    for (;;) {
      const stored = await this.store.get(key);
      const { count, until } = counterOf(stored);
      const left = Math.max(1, Math.ceil(until - Date.now()));
      if (change >= 0 && count >= this.limits[limit]) {
        const retryAfter = Math.ceil(left / 1000);
        const hint = limit === 'perAddress' ? ' Behind a proxy, set trustProxy.' : '';
        const message = `Too many wrong codes (pairing.guesses.${limit}). Try again in ${retryAfter} s.${hint}`;
        throw new CloakroomError('rate_limited', message, { retryAfter });
      }
      const next = Math.max(0, count + change);
      if (next === count || (await this.store.swap(key, stored, `${next}.${until}`, left))) return;
    }
  }
}

function counterOf(stored = ''): Counter {
  const [count = 0, until = 0] = stored.split('.').map(Number);
  return until > Date.now() ? { count, until } : { count: 0, until: Date.now() + WINDOW };
}
