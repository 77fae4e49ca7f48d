import type { Store } from '../../config/extensions.js';

const SWEEP_INTERVAL = 60_000;

/** Lives and dies with the process. Past `capacity` values, it forgets the oldest write. */
export class MemoryStore implements Store {
  readonly #values = new Map<string, { value: string; expiresAt: number }>();
  readonly #sets = new Map<string, Map<string, number>>();
  #sweptAt = Date.now();

  constructor(private readonly capacity = Infinity) {}

  get(key: string): string | undefined {
    const entry = this.#values.get(key);
    return entry && entry.expiresAt > Date.now() ? entry.value : undefined;
  }

  async swap(
    key: string,
    expected: string | undefined,
    next: string | undefined,
    ttl: number,
  ): Promise<boolean> {
    this.#sweepIfDue();
    if (this.get(key) !== expected) return false;
    this.#values.delete(key);
    if (next !== undefined) this.#values.set(key, { value: next, expiresAt: Date.now() + ttl });
    for (const oldest of this.#values.keys()) {
      if (this.#values.size <= this.capacity) break;
      this.#values.delete(oldest);
    }
    return true;
  }

  async add(set: string, member: string, ttl: number): Promise<void> {
    const members = this.#sets.get(set) ?? new Map<string, number>();
    this.#sets.set(set, members.set(member, Date.now() + ttl));
  }

  async remove(set: string, member: string): Promise<void> {
    this.#sets.get(set)?.delete(member);
  }

  async list(set: string): Promise<string[]> {
    const members = [...(this.#sets.get(set) ?? [])];
    return members.filter(([, expiresAt]) => expiresAt > Date.now()).map(([member]) => member);
  }

  async close(): Promise<void> {}

  #sweepIfDue(): void {
    const now = Date.now();
    if (Math.abs(now - this.#sweptAt) < SWEEP_INTERVAL) return;
    this.#sweptAt = now;
    for (const [key, { expiresAt }] of this.#values) {
      if (expiresAt <= now) this.#values.delete(key);
    }
    for (const [set, members] of this.#sets) {
      for (const [member, expiresAt] of members) if (expiresAt <= now) members.delete(member);
      if (members.size === 0) this.#sets.delete(set);
    }
  }
}
