import { setTimeout as sleep } from 'node:timers/promises';
import { CloakroomError } from '../../shared/errors.js';
import { inBackground } from '../base/background.js';
import { withDeadline } from '../base/deadline.js';
import type { Store } from '../config/extensions.js';
import { randomId, type Ref } from './keys.js';

const HEARTBEAT = 1000;
const POLL = 100;
/** After this many polls in a row that find a lease unchanged, a waiter challenges it. */
const CHALLENGE_AFTER = 55;
/** After this many, the waiter concludes that the holder is dead. */
const TAKE_OVER_AFTER = 80;
/** Only removes the leases that dead holders leave behind. */
const TTL = 86_400_000;

export type Release = () => void;

/**
 * Locks in the store, for work that must not run twice at once, such as spending a refresh token.
 *
 * A lease does not lapse by the clock. If it did, a store outage would end it while its holder
 * still had a rotated token to save, and the next instance would spend the old one. Instead the
 * holder keeps changing the lease, and a waiter takes over only after watching it stand still in a
 * store that answers. Before that, the waiter challenges the lease by writing a mark on it. This
 * proves that the store takes writes, since a full or read-only store would silence a live holder.
 */
export class Leases {
  readonly #held = new Set<Promise<void>>();
  #closed = false;

  constructor(
    private readonly store: Store,
    /** How long a living holder may reasonably take, in milliseconds. */
    private readonly maxHold: number,
  ) {}

  async acquire(record: Ref, part: string): Promise<Release> {
    const key = `lease:${record.key}:${part}`;
    const holder = randomId();
    let seen: string | undefined;
    let unchanged = 0;

    for (let polls = 0; polls < TAKE_OVER_AFTER + this.maxHold / POLL; polls++) {
      const current = await this.store.get(key);
      unchanged = current === seen ? unchanged + 1 : 0;
      seen = current;
      if (current === undefined || unchanged >= TAKE_OVER_AFTER) {
        if (await this.#take(key, current, holder)) return this.#hold(key, holder);
      } else if (unchanged === CHALLENGE_AFTER) {
        if (await this.store.swap(key, current, `${current}?`, TTL)) seen = `${current}?`;
      }
      await sleep(POLL);
    }
    throw new CloakroomError(
      'provider_unavailable',
      `Another call is taking too long over "${part}". Try again shortly.`,
    );
  }

  /** Waits until released leases are deleted, so that no other instance has to wait them out. */
  async close(): Promise<void> {
    this.#closed = true;
    await Promise.all(this.#held);
  }

  async #take(key: string, current: string | undefined, holder: string): Promise<boolean> {
    try {
      return await this.store.swap(key, current, `${holder}.0`, TTL);
    } catch (error) {
      // It may have been written all the same. Release it, or the next call would wait it out.
      this.#hold(key, holder)();
      throw error;
    }
  }

  #hold(key: string, holder: string): Release {
    // Not an AbortController, which on workerd only the request that made it may use.
    let release: Release = () => {};
    const released = new Promise<true>((resolve) => (release = () => resolve(true)));
    const held = this.#beat(key, holder, released).finally(() => this.#held.delete(held));
    this.#held.add(inBackground(held));
    return release;
  }

  async #beat(key: string, holder: string, released: Promise<true>): Promise<void> {
    for (let beat = 1; ; beat++) {
      const isReleased = await withDeadline(released, HEARTBEAT).catch(() => false);
      const last = isReleased || this.#closed;
      try {
        const current = await this.store.get(key);
        if (!current?.startsWith(holder)) return;
        const next = isReleased ? undefined : `${holder}.${beat}`;
        if ((await this.store.swap(key, current, next, TTL)) && last) return;
      } catch {
        // The store has logged why. Try again, since waiters need to see a heartbeat or a release.
        if (this.#closed) return;
        if (last) await sleep(HEARTBEAT);
      }
    }
  }
}
