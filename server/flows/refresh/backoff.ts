import { CloakroomError } from '../../../shared/errors.js';
import type { ErrorBody } from '../../../shared/wire.js';
import { keyFor, type Ref } from '../../sessions/keys.js';
import type { Records } from '../../sessions/records.js';
import type { Storage } from '../../sessions/storage.js';

const MAX_WAIT = 30_000;
/** How long a failure counts towards the next wait. */
const MEMORY = 300_000;

interface Failure extends ErrorBody {
  count: number;
  at: number;
  /** What the provider asked for, in seconds. */
  retryAfter?: number;
}

/** Keeps every instance from repeating a failing refresh with each request. */
export class Backoff {
  readonly #failures: Records<Failure>;

  constructor(storage: Storage) {
    this.#failures = storage.records((failure) => dueAt(failure) + MEMORY);
  }

  /**
   * Throws the last failure again, unless it is time for another try. A call that needs the new
   * token is `urgent`. It may retry at once after a first failure, since most failures are brief.
   */
  async check(id: string, urgent: boolean): Promise<void> {
    const failure = (await this.#failures.read(refOf(id)))?.value;
    if (!failure || (urgent && failure.count === 1 && !failure.retryAfter)) return;
    const retryAfter = Math.ceil((dueAt(failure) - Date.now()) / 1000);
    if (retryAfter > 0) throw new CloakroomError(failure.error, failure.message, { retryAfter });
  }

  /** Records a failure. Never rejects: at worst, the provider is asked again sooner. */
  async note(id: string, { code, message, retryAfter }: CloakroomError): Promise<void> {
    const failure = { error: code, message, retryAfter, at: Date.now(), count: 1 };
    try {
      const known = await this.#failures.update(refOf(id), ({ count }) => ({
        ...failure,
        count: count + 1,
      }));
      if (!known) await this.#failures.create(refOf(id), failure);
    } catch {
      // The store has logged why.
    }
  }
}

const refOf = (id: string): Ref => ({ key: keyFor('backoff', id) });

function dueAt({ at, count, retryAfter = 0 }: Failure): number {
  return at + Math.max(retryAfter * 1000, Math.min(1000 * 2 ** Math.max(0, count - 2), MAX_WAIT));
}
