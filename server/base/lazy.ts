/** An object that is created at its first use. */
export class Lazy<T extends object> {
  /** Unset until `get` has been called. */
  value?: T;
  readonly #waiting = new Set<(value: T) => void>();

  constructor(private readonly create: () => T) {}

  get(): T {
    if (this.value) return this.value;
    const value = (this.value = this.create());
    for (const work of this.#waiting) work(value);
    return value;
  }

  /** Runs `work` now or at the first use, unless the returned function is called before then. */
  whenCreated(work: (value: T) => void): () => void {
    if (this.value) work(this.value);
    else this.#waiting.add(work);
    return () => void this.#waiting.delete(work);
  }
}
