import { inBackground } from '../base/background.js';
import type { Store } from '../config/extensions.js';
import { appId } from '../sessions/keys.js';

/** How long an event counts as seen: well past the last retry of any sender. */
const TTL_MS = 30 * 86_400_000;
/** What the first release stored, naming no app. That release counts any stored value as seen. */
const ANY_APP = 'seen';

/**
 * The events that this app has handled. Apps may share a store, so an event's value lists the apps
 * that saw it. An app is identified by its secrets, and by any secret once listed beside them.
 */
export class SeenEvents {
  readonly #ids: string[];
  #linked: boolean;

  constructor(
    private readonly store: Store,
    secrets: string[],
  ) {
    this.#ids = secrets.map(appId);
    this.#linked = secrets.length < 2;
  }

  async has(key: string): Promise<boolean> {
    void inBackground(this.link());
    const seenBy = (await this.store.get(key))?.split(' ');
    if (!seenBy) return false;
    return [ANY_APP, ...(await this.#everyId())].some((id) => seenBy.includes(id));
  }

  /** The caller must hold the event's lease. */
  async add(key: string): Promise<void> {
    const seenBy = await this.store.get(key);
    await this.store.swap(key, seenBy, [seenBy ?? [], this.#ids].flat().join(' '), TTL_MS);
  }

  async #everyId(): Promise<string[]> {
    const linked = await Promise.all(this.#ids.map((id) => this.store.list(`app:${id}`)));
    return [...new Set([this.#ids, ...linked].flat())];
  }

  /** Call it early, because the old secret may be dropped before any event arrives. Never rejects. */
  async link(): Promise<void> {
    if (this.#linked) return;
    this.#linked = true;
    try {
      const all = await this.#everyId();
      for (const id of this.#ids) {
        await Promise.all(all.map((other) => this.store.add(`app:${id}`, other, TTL_MS)));
      }
    } catch {
      // The store has logged why, and the next event tries again.
      this.#linked = false;
    }
  }
}
