import { CloakroomError } from '../../../shared/errors.js';
import type { ErrorBody } from '../../../shared/wire.js';
import { asCloakroomError } from '../../base/errors.js';
import { keyFor, type Ticket } from '../../sessions/keys.js';
import type { Records } from '../../sessions/records.js';
import type { Storage } from '../../sessions/storage.js';

/** RFC 6749, 4.1.2: the longest that a code should live. */
const CODE_LIFE = 600_000;
/** For this long after a callback has ended, another load of it ends the same way. */
const REPEAT_WINDOW = 60_000;

interface Redemption {
  at: number;
  /** Absent while the code is being redeemed, or if that process died. */
  outcome?: { ticket?: Ticket; failure?: ErrorBody };
}

/**
 * Sends each authorization code once, however often its callback is loaded and on whichever
 * instances. A provider that sees a code again revokes what it issued for it (RFC 6749, 4.1.2).
 */
export class Redemptions {
  readonly #records: Records<Redemption>;

  constructor(private readonly storage: Storage) {
    this.#records = storage.records(({ at }) => at + CODE_LIFE);
  }

  /** Call it only for a browser that has the login's cookie, since a repeat gets the same ticket. */
  async once(
    state: string,
    response: URLSearchParams,
    redeem: () => Promise<Ticket | undefined>,
  ): Promise<Ticket | undefined> {
    const code = response.get('code');
    if (!code) return redeem();
    const ref = { key: keyFor('redemption', state, code) };
    const release = await this.storage.leases.acquire(ref, 'this login');
    // The login succeeds even if its outcome cannot be stored.
    const end = (outcome?: Redemption['outcome']): Promise<unknown> =>
      this.#records.update(ref, () => outcome && { at: Date.now(), outcome }).catch(() => {});
    try {
      const known = await this.#records.read(ref);
      if (known) return repeat(known.value);
      await this.#records.create(ref, { at: Date.now() });
      const ticket = await redeem().catch(async (error: unknown) => {
        const { code, message } = asCloakroomError(error);
        // Anyone can send a made-up code, so that failure must leave nothing in the store.
        await end(code === 'invalid_callback' ? undefined : { failure: { error: code, message } });
        throw error;
      });
      await end({ ticket });
      return ticket;
    } finally {
      release();
    }
  }
}

function repeat({ at, outcome }: Redemption): Ticket | undefined {
  if (!outcome || Date.now() - at > REPEAT_WINDOW) throw usedCallback();
  if (outcome.failure) throw new CloakroomError(outcome.failure.error, outcome.failure.message);
  return outcome.ticket;
}

export function usedCallback(): CloakroomError {
  return new CloakroomError('invalid_callback', 'This sign-in was already used. Start it again.');
}
