import { CloakroomError } from '../../shared/errors.js';
import { inBackground } from './background.js';
import { withDeadline } from './deadline.js';
import { isWorkerd } from './runtime.js';

/** workerd cancels a request's work 30 s after its reply, and the promise then never settles. */
const MAX_SHARED = isWorkerd ? 30_000 : Infinity;

/** Lets callers who ask for the same key at the same time share one piece of work. */
export class SingleFlight<T, Key = string> {
  readonly #flights = new Map<Key, { promise: Promise<T>; sharedUntil: number }>();

  run(key: Key, work: () => Promise<T>): Promise<T> {
    const joined = this.join(key);
    if (joined) return joined;
    const promise: Promise<T> = work().finally(() => {
      if (this.#flights.get(key)?.promise === promise) this.#flights.delete(key);
    });
    this.#flights.set(key, { promise, sharedUntil: Date.now() + MAX_SHARED });
    return inBackground(promise);
  }

  isRunning(key: Key): boolean {
    return (this.#flights.get(key)?.sharedUntil ?? 0) > Date.now();
  }

  /** The work that is running under this key, if there is any. */
  join(key: Key): Promise<T> | undefined {
    const flight = this.#flights.get(key);
    if (!flight || !isWorkerd) return flight?.promise;
    const left = flight.sharedUntil - Date.now();
    return left > 0 ? withDeadline(flight.promise, left, stalled) : undefined;
  }

  /** Waits for the work that is running now. Never rejects. */
  async settled(): Promise<void> {
    await Promise.allSettled([...this.#flights.keys()].flatMap((key) => this.join(key) ?? []));
  }
}

function stalled(): CloakroomError {
  const message = 'Another call is taking too long over this. Try again shortly.';
  return new CloakroomError('provider_unavailable', message, { retryAfter: 1 });
}
