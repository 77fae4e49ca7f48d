import { CloakroomError } from '../../../shared/errors.js';
import { union } from '../../base/data.js';
import { withDeadline } from '../../base/deadline.js';
import { asCloakroomError } from '../../base/errors.js';
import { isExpired, type Tokens } from '../../base/grant.js';
import type { Monitor } from '../../base/monitor.js';
import { SingleFlight } from '../../base/single-flight.js';
import { doubtAbout, followClaims } from '../../oauth/claims.js';
import type { Provider, WatchedClaims } from '../../oauth/types.js';
import type { Ticket } from '../../sessions/keys.js';
import type { PendingWrites } from '../../sessions/pending-writes.js';
import { isSameGrant, withConnection, type StoredConnection } from '../../sessions/record.js';
import type { Sessions } from '../../sessions/sessions.js';
import { isSignIn, type Policies, type ProviderConnection } from '../access/policies.js';
import type { Logouts } from '../logout/logouts.js';
import type { Backoff } from './backoff.js';

/** Kept short, because a call that waits for a refresh also waits for its review. */
const PATIENCE = 3000;

interface Parts {
  sessions: Sessions;
  writes: PendingWrites;
  backoff: Backoff;
  policies: Policies;
  logouts: Logouts;
  monitor: Monitor;
}

/**
 * New tokens do not confirm a sign-in by themselves. Its claims have to be brought up to date, and
 * `allow` has to accept them. Until both have answered, the connection has a `confirmedUntil`.
 */
export class ClaimsCheck {
  readonly #running = new SingleFlight<void>();

  constructor(private readonly parts: Parts) {}

  /** What changes in a connection, besides its tokens, when `tokens` arrive. It does no I/O. */
  open({ provider, connection }: ProviderConnection, tokens: Tokens): Partial<StoredConnection> {
    const watched = this.#watched({ provider, connection });
    const claims = followClaims(connection, tokens, watched, provider.dialect);
    const next = { provider, connection: { ...connection, ...claims, tokens } };
    const isOpen = this.#doubt(next) || this.parts.policies.mustAsk(next);
    const until = connection.confirmedUntil ?? connection.tokens.expiresAt ?? Date.now();
    return { ...claims, confirmedUntil: isOpen ? until : undefined };
  }

  /** With an expired token the profile cannot be read, so only the rules' no is worth acting on now. */
  isDue(signIn: ProviderConnection): boolean {
    const { tokens, unsureClaims, confirmedUntil } = signIn.connection;
    if (isExpired(tokens)) return !this.parts.policies.stillHolds(signIn);
    return unsureClaims !== undefined || confirmedUntil !== undefined;
  }

  /** Has these claims followed from now on, and checked before the next decision. */
  async watch(
    ticket: Ticket,
    { provider, connection }: ProviderConnection,
    claims: WatchedClaims,
  ): Promise<void> {
    const known = this.#watched({ provider, connection });
    if (union(known, claims).length === known.length) return;
    await this.parts.sessions.update(
      ticket,
      (session) => {
        const current = session.connections[provider.name];
        if (!current || !isSameGrant(current, connection)) return session;
        const next = { ...current, watched: union(current.watched ?? [], claims) };
        const changes = this.open({ provider, connection: next }, next.tokens);
        return withConnection(session, provider.name, { ...next, ...changes });
      },
      { isMinor: true },
    );
  }

  /**
   * Resolves once the answer, yes or no, is stored. Rejects while there is none, with
   * `provider_error` if it may take new tokens to get one. An answer that comes later still counts.
   */
  run(
    ticket: Ticket,
    signIn: ProviderConnection,
    { justIssued = false, canRefresh = true } = {},
  ): Promise<void> {
    const { backoff, monitor } = this.parts;
    const { provider, connection } = signIn;
    const id = backoffIdOf(ticket, signIn, canRefresh);
    return this.#running.run(`${id} ${versionOf(connection)}`, async () => {
      try {
        await withDeadline(this.#ask(ticket, signIn, justIssued), PATIENCE, () => slow(provider));
      } catch (thrown) {
        const error = asCloakroomError(thrown);
        monitor.failed('refresh', provider.name, error);
        await backoff.note(id, error);
        throw error;
      }
    });
  }

  /** Throws the last failure again, unless it is time for another try. */
  checkBackoff(ticket: Ticket, signIn: ProviderConnection, canRefresh: boolean): Promise<void> {
    return this.parts.backoff.check(backoffIdOf(ticket, signIn, canRefresh), false);
  }

  async #ask(ticket: Ticket, asked: ProviderConnection, justIssued: boolean): Promise<void> {
    const { policies, logouts, writes } = this.parts;
    const { provider, connection } = asked;
    let failure: unknown;
    const claims =
      connection.unsureClaims && !isExpired(connection.tokens)
        ? await provider
            .settleClaims(connection, justIssued)
            .catch((error) => void (failure = error))
        : undefined;
    const signIn = { provider, connection: { ...connection, ...claims } };
    // Stored before `allow` is asked, which may be slow. A later profile may have been stored already.
    if (claims) await this.#amend(ticket, asked, (now) => now.unsureClaims && claims);

    // It is asked even while a claim is in doubt, since its no may not depend on that.
    if (!(await policies.admits(signIn)))
      return writes.run(ticket, () => logouts.endRefused(ticket, signIn));
    const doubt = this.#doubt(signIn);
    if (doubt) throw failure ?? new CloakroomError('provider_error', doubt);
    await this.#amend(
      ticket,
      asked,
      (now) => now.confirmedUntil !== undefined && { confirmedUntil: undefined },
    );
    if (failure) this.parts.monitor.failed('refresh', provider.name, failure);
  }

  /** Changes the connection that was asked about. One that has changed since gets its own review. */
  #amend(
    ticket: Ticket,
    { provider: { name }, connection }: ProviderConnection,
    changesTo: (now: StoredConnection) => Partial<StoredConnection> | false | undefined,
  ): Promise<void> {
    const { sessions, writes } = this.parts;
    return writes.run(ticket, () =>
      sessions.update(
        ticket,
        (session) => {
          const now = session.connections[name];
          const changes = now && versionOf(now) === versionOf(connection) && changesTo(now);
          return changes ? withConnection(session, name, { ...now, ...changes }) : session;
        },
        { isMinor: true },
      ),
    );
  }

  #watched(signIn: ProviderConnection): WatchedClaims {
    if (!isSignIn(signIn)) return [];
    const { provider, connection } = signIn;
    return union(this.parts.policies.watched(provider), connection.watched ?? []);
  }

  #doubt(signIn: ProviderConnection): string | undefined {
    if (!isSignIn(signIn)) return undefined;
    return doubtAbout(signIn.connection, this.#watched(signIn), signIn.provider.dialect);
  }
}

/** Requests that cannot go on to a refresh wait apart, or they could take every turn from those that can. */
function backoffIdOf(
  { key }: Ticket,
  { provider, connection }: ProviderConnection,
  canRefresh: boolean,
): string {
  return [key, provider.name, connection.id, 'review', canRefresh].join(' ');
}

/** All that a review's answer depends on. */
function versionOf({ id, generation, tokens, watched }: StoredConnection): string {
  return [id, generation, tokens.idToken, tokens.idTokenFault, watched].join(' ');
}

function slow({ name }: Provider): CloakroomError {
  const message = `The profile from "${name}", or the "allow" function, is slow to answer.`;
  return new CloakroomError('provider_unavailable', message);
}
