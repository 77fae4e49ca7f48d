/** Something that is made at its first use, and the work that waits for that. */
export class Lazy<T> {
  #made?: T;
  readonly #waiting = new Set<(value: T) => void>();

  constructor(private readonly make: () => T) {}

  /** Nothing, until it has been used. */
  get made(): T | undefined {
    return this.#made;
  }

  get(): T {
    if (this.#made) return this.#made;
    const made = (this.#made = this.make());
    for (const work of this.#waiting) work(made);
    return made;
  }

  /** Does `work` now or at the first use, unless the returned function is called before then. */
  whenCreated(work: (made: T) => void): () => void {
    if (this.#made) work(this.#made);
    else this.#waiting.add(work);
    return () => void this.#waiting.delete(work);
  }
}
