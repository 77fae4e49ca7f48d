/** Lets callers who ask for the same key at the same time share one piece of work. */
export class SingleFlight<T> {
  readonly #running = new Map<string, Promise<T>>();

  get running(): ReadonlyMap<string, Promise<T>> {
    return this.#running;
  }

  run(key: string, work: () => Promise<T>): Promise<T> {
    let promise = this.#running.get(key);
    if (!promise) {
      promise = work().finally(() => this.#running.delete(key));
      this.#running.set(key, promise);
    }
    return promise;
  }
}
