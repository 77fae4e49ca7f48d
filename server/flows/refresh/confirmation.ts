import { currentScope } from '../../base/background.js';
import { withDeadline } from '../../base/deadline.js';
import { hasCode } from '../../base/errors.js';
import { isExpired } from '../../base/grant.js';
import { SingleFlight } from '../../base/single-flight.js';
import type { ContextWithTicket, ProviderConnection } from '../context.js';
import type { Logouts } from '../logout/logouts.js';
import type { ClaimsCheck } from './claims-check.js';
import type { Refresher } from './refresher.js';
import { isOverdue } from './tokens.js';

/** How long a request waits for an answer that it can do without. The work goes on regardless. */
const MAX_WAIT = 1000;
/** How long it waits if it would otherwise get a 503. */
const MAX_OVERDUE_WAIT = 2500;

const firstAwaited = new WeakMap<Promise<unknown>, number>();

interface Parts {
  refresher: Refresher;
  claimsCheck: ClaimsCheck;
  logouts: Logouts;
  unconfirmedSeconds: number;
}

/** Finds out whether a sign-in still holds. The answer is written to the store, and not returned. */
export class Confirmations {
  readonly #running = new SingleFlight<void>();

  constructor(private readonly parts: Parts) {}

  /** Never rejects. If there is no answer yet, it resolves to the reason. */
  confirm(context: ContextWithTicket, target: ProviderConnection): Promise<unknown> {
    const { ticket, guarantee } = context;
    const { provider, connection } = target;
    const id = [ticket.key, provider.name, connection.id, connection.generation];
    const key = [...id, guarantee.isDurable, Boolean(guarantee.refusal)].join(' ');
    const overdue = isOverdue(target, Date.now(), this.parts.unconfirmedSeconds);
    const check = this.#running.run(key, () => this.#check(context, target, overdue));
    return waitBriefly(check, overdue ? MAX_OVERDUE_WAIT : MAX_WAIT).catch(
      (failure: unknown) => failure,
    );
  }

  async #check(
    context: ContextWithTicket,
    target: ProviderConnection,
    overdue: boolean,
  ): Promise<void> {
    const { refresher, claimsCheck, logouts } = this.parts;
    const { ticket, guarantee } = context;
    const { provider, connection } = target;
    const hasRefreshToken = provider.canRefresh(connection.tokens);
    // If the store could lose a rotated refresh token, refreshing is the last resort.
    const canRefresh = guarantee.isDurable || overdue;

    if (!isExpired(connection.tokens)) {
      await claimsCheck.checkBackoff(ticket, target, canRefresh);
      try {
        return await claimsCheck.run(ticket, target, { justIssued: !hasRefreshToken, canRefresh });
      } catch (error) {
        // After a `provider_error`, new tokens may bring an answer.
        if (!hasRefreshToken || !hasCode(error, 'provider_error')) throw error;
      }
    } else if (!hasRefreshToken) {
      return overdue ? logouts.endDead(ticket, target) : undefined;
    }

    if (canRefresh) await refresher.refresh(context, target, { occasion: 'confirming' });
  }
}

/** The time counts from when any request first waited for `work`, so slow work delays few requests. */
export function waitBriefly<T>(work: Promise<T>, maxWait = MAX_WAIT): Promise<T> {
  // The reply would wait for the work in any case, and this way it has the result.
  if (currentScope()?.holdsReplyFor(work)) return work;
  const since = firstAwaited.get(work) ?? performance.now();
  firstAwaited.set(work, since);
  return withDeadline(work, Math.max(0, since + maxWait - performance.now()));
}
