import { CloakroomError } from '../../../shared/errors.js';
import { asCloakroomError, loginRequired } from '../../base/errors.js';
import { isExpired, SubjectChanged, type SessionTokens, type Tokens } from '../../base/grant.js';
import type { Monitor } from '../../base/monitor.js';
import { SingleFlight } from '../../base/single-flight.js';
import type { Audience } from '../../config/api.js';
import type { Caller } from '../../oauth/types.js';
import type { Ticket } from '../../sessions/keys.js';
import type { Leases } from '../../sessions/leases.js';
import type { PendingWrites } from '../../sessions/pending-writes.js';
import { isSameGrant, withConnection, type StoredConnection } from '../../sessions/record.js';
import type { Sessions } from '../../sessions/sessions.js';
import type { ProviderConnection } from '../access/policies.js';
import type { Logouts } from '../logout/logouts.js';
import type { Revocations } from '../logout/revocations.js';
import type { Backoff } from './backoff.js';
import type { ClaimsCheck } from './claims-check.js';
import { generationOf, withTokens } from './tokens.js';

/** Asks for one of a connection's access tokens to be replaced, unless it has been since it was read. */
export interface Renewal {
  ticket: Ticket;
  signIn: ProviderConnection;
  /** Without it, the login's own token. */
  audience?: Audience;
  caller: Caller;
  /** Why no call hangs on it: the token has time left, or only the sign-in is in question. */
  occasion?: 'early' | 'confirming';
}

interface Job extends Renewal {
  id: string;
}

interface Parts {
  sessions: Sessions;
  writes: PendingWrites;
  leases: Leases;
  backoff: Backoff;
  claimsCheck: ClaimsCheck;
  logouts: Logouts;
  revocations: Revocations;
  monitor: Monitor;
}

/**
 * Spends each refresh token once. Callers in this process share a promise, processes and
 * audiences share a lease, and the result is saved whether or not anyone is still waiting for it.
 */
export class Refresher {
  readonly #jobs = new SingleFlight<void>();
  #closing = false;

  constructor(private readonly parts: Parts) {}

  /** Resolves once the store has a newer token. Throws `login_required` if the connection has ended. */
  refresh(renewal: Renewal): Promise<void> {
    const { ticket, signIn, audience } = renewal;
    const { provider, connection } = signIn;
    const generation = generationOf(connection, audience);
    const id = [ticket.key, provider.name, connection.id, audience?.key, generation].join(' ');
    return this.#jobs.run(id, () => this.#run({ ...renewal, id }));
  }

  /** Finishes the refreshes in flight, and starts no more. */
  async close(): Promise<void> {
    this.#closing = true;
    await Promise.allSettled(this.#jobs.running.values());
    const sessions = await this.parts.writes.close();
    if (sessions > 0)
      this.parts.monitor.log.error({ sessions }, 'closing with refreshed tokens not stored');
  }

  async #run(job: Job): Promise<void> {
    const { writes } = this.parts;
    await writes.flush(job.ticket);
    await this.#rotate(job);
    await this.#current(job);
  }

  /** Asks the provider, unless someone else has by the time that the lease is ours. */
  async #rotate(job: Job): Promise<void> {
    const { leases, writes } = this.parts;
    if (!(await this.#unrenewed(job))) return;
    const release = await leases.acquire(job.ticket, job.signIn.provider.name);
    let spent: StoredConnection | undefined;
    let tokens: Tokens | undefined;
    try {
      spent = await this.#unrenewed(job);
      tokens = spent && (await this.#ask(job, spent));
    } finally {
      if (!tokens) release();
    }
    if (!spent || !tokens) return;

    let reviewed: Promise<void> | undefined;
    // The lease is kept until the store has the new tokens, however many tries that takes.
    await writes.run(job.ticket, async () => {
      await this.#save(job, spent, tokens);
      release();
      // Without an answer the sign-in stays unconfirmed, and a later request asks again.
      reviewed = this.#review(job).catch(() => {});
    });
    await reviewed;
  }

  async #review(job: Job): Promise<void> {
    const { ticket, signIn, audience } = job;
    const { claimsCheck } = this.parts;
    const current = { ...signIn, connection: await this.#current(job) };
    if (isSameGrant(current.connection, signIn.connection) && claimsCheck.isDue(current))
      await claimsCheck.run(ticket, current, { justIssued: !audience });
  }

  /** The connection, if the job is still to do. Throws if it has failed too recently. */
  async #unrenewed(job: Job): Promise<StoredConnection | undefined> {
    const connection = await this.#current(job);
    if (!hasSameToken(connection, job)) return undefined;
    await this.parts.backoff.check(job.id, !job.occasion);
    return connection;
  }

  async #ask(job: Job, connection: StoredConnection): Promise<SessionTokens | undefined> {
    const { signIn, caller, audience } = job;
    const { provider } = signIn;
    if (this.#closing) {
      const message = 'This instance is shutting down. Try again.';
      throw new CloakroomError('provider_unavailable', message, { retryAfter: 1 });
    }
    const canRefresh = provider.canRefresh(connection.tokens);
    if (!canRefresh && !isExpired(connection.tokens)) return undefined;
    try {
      return await this.parts.monitor.track('refresh', provider.name, async () => {
        if (!canRefresh) throw noRefreshToken();
        // A connection with no id is from a version that did not note where its refresh token came from.
        const { inherited } = connection.tokens;
        const tokens = { ...connection.tokens, inherited: inherited ?? !connection.id };
        return {
          ...(await provider.refresh({ ...connection, tokens }, caller, audience)),
          inherited,
        };
      });
    } catch (error) {
      throw await this.#afterFailure(job, connection, asCloakroomError(error));
    }
  }

  /** Ends a connection whose grant is dead, backs off from any other, and gives the error to throw. */
  async #afterFailure(
    { id, ticket, signIn, audience, occasion }: Job,
    connection: StoredConnection,
    error: CloakroomError,
  ): Promise<CloakroomError> {
    const { writes, logouts, backoff } = this.parts;
    if (error.code === 'login_required') {
      // One API's refusal says nothing certain of the grant, nor does that of a token with time left.
      const isUncertain = audience || (occasion === 'early' && !isExpired(connection.tokens));
      if (!isUncertain || error instanceof SubjectChanged) {
        await writes.run(ticket, () => logouts.endDead(ticket, { ...signIn, connection }));
        return error;
      }
      error = audience
        ? new GrantInDoubt('access_denied', error.message)
        : new CloakroomError('provider_error', error.message);
    }
    await backoff.note(id, error);
    return error;
  }

  async #save(job: Job, spent: StoredConnection, tokens: Tokens): Promise<void> {
    const { sessions, claimsCheck, revocations, monitor } = this.parts;
    const { ticket, signIn, audience } = job;
    const { provider } = signIn;
    const before = await sessions.update(ticket, (session) => {
      const connection = session.connections[provider.name];
      // A sign-in may have replaced the grant. Or an earlier try was written, and its answer lost.
      if (connection?.generation !== spent.generation || !hasSameToken(connection, job))
        return session;
      return withConnection(session, provider.name, {
        ...withTokens(connection, tokens, audience),
        ...claimsCheck.open({ provider, connection }, tokens),
      });
    });
    const connection = before?.connections[provider.name];
    if (connection && isSameGrant(connection, spent))
      return monitor.succeeded('refresh', { provider: provider.name, user: connection.user });
    // A logout or another login got in first, and could not know of these tokens.
    const isSameAccount = connection !== undefined && connection.user?.sub === spent.user?.sub;
    await revocations.replace(provider.name, spent, tokens, { onlyIfQueued: isSameAccount });
  }

  async #current({ ticket, signIn: { provider } }: Job): Promise<StoredConnection> {
    const connection = (await this.parts.sessions.read(ticket))?.connections[provider.name];
    if (!connection || !provider.issued(connection)) throw loginRequired();
    return connection;
  }
}

function hasSameToken(connection: StoredConnection, { signIn, audience }: Job): boolean {
  return (
    isSameGrant(connection, signIn.connection) &&
    generationOf(connection, audience) === generationOf(signIn.connection, audience)
  );
}

/** An API's token was refused in words that a dead grant would get too. */
export class GrantInDoubt extends CloakroomError {}

function noRefreshToken(): CloakroomError {
  return new CloakroomError(
    'login_required',
    'The access token has expired, and the provider issued no refresh token. Sign in again.',
  );
}
