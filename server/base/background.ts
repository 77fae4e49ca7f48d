// Work that outlives a reply. A lasting server just lets it run. A serverless host freezes or cancels
// it, so there each request has a scope that collects it: see `hosts/serverless.ts`.
import { AsyncLocalStorage } from 'node:async_hooks';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { withDeadline } from './deadline.js';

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

interface ScopeOptions {
  /** Whether the reply has to wait for the work. */
  holdsReply: boolean;
  /** Whether it also waits for work that it has joined, and that another request began. */
  holdsForJoined: boolean;
  /** How long it waits, in milliseconds, before it calls `onUnfinished` and leaves. */
  maxHold: number;
  onUnfinished(): void;
  waitUntil?: WaitUntil;
  /** Set for a call that is made during a request. Its work is that request's too. */
  outer?: Scope;
}

/** The background work of one request. */
export class Scope {
  /** Each piece of work, and a promise that resolves once it has settled. */
  readonly #pending = new Map<Promise<unknown>, Promise<unknown>>();
  holdsReply: boolean;

  constructor(private readonly options: ScopeOptions) {
    this.holdsReply = options.holdsReply;
  }

  enter<T>(work: () => T): T {
    return scopes.run(this, work);
  }

  add(work: Promise<unknown>): void {
    const { outer, waitUntil } = this.options;
    const settled = work
      .catch(() => {})
      // What follows on from the work gets a turn in which to add more.
      .then(() => nextTurn())
      .then(() => this.#pending.delete(work));
    this.#pending.set(work, settled);
    if (outer) return outer.add(work);
    try {
      if (this.#pending.size === 1) waitUntil?.(this.#idle());
    } catch {
      // The host has refused it, as Next.js does outside a request.
      this.holdsReply = true;
    }
  }

  holdsReplyFor(work: Promise<unknown>): boolean {
    return this.holdsReply && (this.options.holdsForJoined || this.#pending.has(work));
  }

  /** Gives nothing if the reply may leave now, and otherwise resolves when it may. */
  beforeReply(): Promise<void> | undefined {
    if (!this.holdsReply || this.#pending.size === 0) return undefined;
    return withDeadline(this.#idle(), this.options.maxHold).catch(() => {
      this.#stopHolding();
      this.options.onUnfinished();
    });
  }

  #stopHolding(): void {
    this.holdsReply = false;
    if (this.options.outer) this.options.outer.#stopHolding();
  }

  /** Resolves once all of the work has settled, with whatever more it has added. */
  async #idle(): Promise<void> {
    while (this.#pending.size > 0) await Promise.all(this.#pending.values());
  }
}
