import { CloakroomError } from '../../../shared/errors.js';
import { withDeadline } from '../../base/deadline.js';
import { hasCode } from '../../base/errors.js';
import { isExpired } from '../../base/grant.js';
import { SingleFlight } from '../../base/single-flight.js';
import type { Ticket } from '../../sessions/keys.js';
import type { StoredConnection } from '../../sessions/record.js';
import type { ProviderConnection } from '../access/policies.js';
import type { RequestContext } from '../context.js';
import type { Logouts } from '../logout/logouts.js';
import type { ClaimsCheck } from './claims-check.js';
import type { Refresher } from './refresher.js';

/** How long a request waits for an answer that it could do without. The check goes on regardless. */
const PATIENCE = 1000;
/** The same, where the request gets 503 without it. */
const LAST_PATIENCE = 2500;

interface Parts {
  refresher: Refresher;
  claimsCheck: ClaimsCheck;
  logouts: Logouts;
  unconfirmedSeconds: number;
}

/** Whether a connection's token has expired, or its last review has had no answer. */
export function isUnconfirmed(connection: StoredConnection): boolean {
  return connection.confirmedUntil !== undefined || isExpired(connection.tokens);
}

/** Finds out whether a sign-in still holds. A yes or a no goes to the store, and nowhere else. */
export class Confirmations {
  readonly #running = new SingleFlight<void>();
  /** When each piece of work was first waited for, so that a slow one holds up few requests. */
  readonly #waitingSince = new WeakMap<Promise<unknown>, number>();

  constructor(private readonly parts: Parts) {}

  /** Whether it has gone unconfirmed for longer than an outage is borne. */
  isOverdue({ confirmedUntil, tokens }: StoredConnection): boolean {
    return isExpired(
      { expiresAt: confirmedUntil ?? tokens.expiresAt },
      -this.parts.unconfirmedSeconds,
    );
  }

  /** Never rejects: gives the reason if there is no answer yet. Read the session again afterwards. */
  confirm(ticket: Ticket, context: RequestContext, signIn: ProviderConnection): Promise<unknown> {
    const { provider, connection } = signIn;
    const id = [ticket.key, provider.name, connection.id, connection.generation, context.keeper];
    const check = this.#running.run(id.join(' '), () => this.#check(ticket, context, signIn));
    const patience = this.isOverdue(connection) ? LAST_PATIENCE : PATIENCE;
    return this.briefly(check, patience).catch((failure: unknown) => failure);
  }

  /** Waits for shared work, but not once it has been waited for as long as `patience`. */
  briefly<T>(work: Promise<T>, patience = PATIENCE): Promise<T> {
    const since = this.#waitingSince.get(work) ?? performance.now();
    this.#waitingSince.set(work, since);
    return withDeadline(work, Math.max(0, since + patience - performance.now()));
  }

  async #check(
    ticket: Ticket,
    { caller, keeper }: RequestContext,
    signIn: ProviderConnection,
  ): Promise<void> {
    const { refresher, claimsCheck, logouts } = this.parts;
    const { provider, connection } = signIn;
    const hasRefreshToken = provider.canRefresh(connection.tokens);
    const isOverdue = this.isOverdue(connection);
    // A rotated token that might be lost is risked only when there is no other way.
    const canRefresh = !keeper || isOverdue;

    if (!isExpired(connection.tokens)) {
      await claimsCheck.checkBackoff(ticket, signIn, canRefresh);
      try {
        return await claimsCheck.run(ticket, signIn, { justIssued: !hasRefreshToken, canRefresh });
      } catch (error) {
        if (!hasRefreshToken || !hasCode(error, 'provider_error')) throw error;
      }
    } else if (!hasRefreshToken) {
      return isOverdue ? logouts.endDead(ticket, signIn) : undefined;
    }

    if (!canRefresh) return;
    if (keeper === 'nothing') throw cannotKeep();
    await refresher.refresh({ ticket, signIn, caller, occasion: 'confirming' });
  }
}

export function cannotKeep(): CloakroomError {
  return new CloakroomError(
    'unsupported',
    'The token has expired. With the cookie store, a new one would be lost here, since this process ' +
      'cannot set a cookie. Call the API from the page, or set store to "file:DIR" or a Redis URL.',
  );
}

/** What a request gets in place of a sign-in that is overdue, given why its check has no answer. */
export function overdueError({ provider }: ProviderConnection, failure: unknown): CloakroomError {
  if (hasCode(failure, 'store_unavailable') || hasCode(failure, 'unsupported')) return failure;
  return new CloakroomError(
    'provider_unavailable',
    `The sign-in at "${provider.name}" has not been confirmed within session.unconfirmedSeconds. Nobody is signed out; try again shortly.`,
    { retryAfter: failure instanceof CloakroomError ? failure.retryAfter : undefined },
  );
}
