/** A value that is created at its first use, with callbacks that wait for its creation. */
export class Lazy<T> {
  #value?: T;
  readonly #waiting = new Set<(value: T) => void>();

  constructor(private readonly create: () => T) {}

  /** The value, or `undefined` before the first `get`. */
  get made(): T | undefined {
    return this.#value;
  }

  get(): T {
    if (this.#value) return this.#value;
    const made = (this.#value = this.create());
    for (const work of this.#waiting) work(made);
    return made;
  }

  /** Does `work` now or at the first use, unless the returned function is called before then. */
  whenCreated(work: (made: T) => void): () => void {
    if (this.#value) work(this.#value);
    else this.#waiting.add(work);
    return () => void this.#waiting.delete(work);
  }
}
