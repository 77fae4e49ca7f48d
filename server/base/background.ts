// Work that outlives a reply. A lasting server just lets it run. A serverless host freezes or cancels
// it, so there each request has a scope that collects it: see `hosts/serverless.ts`.
import { AsyncLocalStorage } from 'node:async_hooks';
import { setImmediate as nextTurn } from 'node:timers/promises';

/** Asks the host to keep running until `work` has settled. */
export type WaitUntil = (work: Promise<unknown>) => void;

/** A lasting server never enters it, and so does not pay for it. */
const scopes = new AsyncLocalStorage<Scope>();

/** Call it for any work that the caller may not wait for, or that other requests share. */
export function inBackground<T>(work: Promise<T>): Promise<T> {
  scopes.getStore()?.add(work);
  return work;
}

export function currentScope(): Scope | undefined {
  return scopes.getStore();
}

/** The background work of one request. */
export class Scope {
  readonly #pending = new Set<Promise<unknown>>();

  constructor(
    /** Whether the reply has to wait for the work. */
    public holdsReply: boolean,
    private readonly waitUntil?: WaitUntil,
    /** Set for a call that is made during a request. Its work is that request's too. */
    private readonly outer?: Scope,
  ) {}

  get isIdle(): boolean {
    return this.#pending.size === 0;
  }

  enter<T>(work: () => T): T {
    return scopes.run(this, work);
  }

  add(work: Promise<unknown>): void {
    const wasIdle = this.isIdle;
    const settled: Promise<unknown> = work
      .catch(() => {})
      // What follows on from the work gets a turn in which to add more.
      .then(() => nextTurn())
      .then(() => this.#pending.delete(settled));
    this.#pending.add(settled);
    if (this.outer) return this.outer.add(work);
    try {
      if (wasIdle) this.waitUntil?.(this.idle());
    } catch {
      // The host has refused it, as Next.js does outside a request.
      this.holdsReply = true;
    }
  }

  stopHolding(): void {
    this.holdsReply = false;
    this.outer?.stopHolding();
  }

  /** Resolves once all of the work has settled, with whatever more it has added. */
  async idle(): Promise<void> {
    while (!this.isIdle) await Promise.all(this.#pending);
  }
}
