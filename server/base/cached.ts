/** One value that is slow to get. Callers share a load, and a failed load is forgotten. */
export class Cached<T> {
  value?: T;
  loadedAt = 0;
  #loading?: Promise<T>;
  readonly #load: () => Promise<T>;

  constructor(load: () => Promise<T>) {
    this.#load = load;
  }

  reload(): Promise<T> {
    return (this.#loading ??= this.#load()
      .then((value) => {
        this.loadedAt = Date.now();
        return (this.value = value);
      })
      .finally(() => (this.#loading = undefined)));
  }

  /** A stale value is returned and reloaded in the background, so an outage never loses it. */
  async get(maxAgeSeconds: number): Promise<T> {
    if (this.value === undefined) return this.reload();
    if (Date.now() - this.loadedAt > maxAgeSeconds * 1000) this.reload().catch(() => undefined);
    return this.value;
  }
}
