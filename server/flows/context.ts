import type { Caller } from '../oauth/types.js';
import type { Ticket } from '../sessions/keys.js';

/** What a request brings to any door. */
export interface RequestContext {
  ticket?: Ticket;
  caller: Caller;
  /** The accounts that the page showed when it made this call, if it says: see `shown-user.ts`. */
  shown?: string;
  /** Whether its proof of the key to which the session is bound is fresh. Unset if it has none. */
  proven?: boolean;
  /**
   * What would keep a refreshed token, where neither the store nor this request's reply can: this
   * process, until the browser next hears from it, or nothing at all.
   */
  keeper?: 'process' | 'nothing';
  /** For a second look at a stream that was let in earlier, which is no use of its session. */
  again?: boolean;
}
