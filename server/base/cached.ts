import { SingleFlight } from './single-flight.js';

/** One value that is slow to get. Callers share a load, and a failed load is forgotten. */
export class Cached<T> {
  value?: T;
  loadedAt = 0;
  readonly #loading = new SingleFlight<T>();
  readonly #load: () => Promise<T>;

  constructor(load: () => Promise<T>) {
    this.#load = load;
  }

  reload(): Promise<T> {
    return this.#loading.run('', async () => {
      this.value = await this.#load();
      this.loadedAt = Date.now();
      return this.value;
    });
  }

  /** A stale value is returned and reloaded in the background, so an outage never loses it. */
  async get(maxAgeSeconds: number): Promise<T> {
    if (this.value === undefined) return this.reload();
    if (Date.now() - this.loadedAt > maxAgeSeconds * 1000) this.reload().catch(() => undefined);
    return this.value;
  }
}
