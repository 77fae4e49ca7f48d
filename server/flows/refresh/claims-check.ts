import { CloakroomError } from '../../../shared/errors.js';
import { inBackground } from '../../base/background.js';
import { union, type Json } from '../../base/data.js';
import { withDeadline } from '../../base/deadline.js';
import { asCloakroomError } from '../../base/errors.js';
import { isExpired, type Tokens } from '../../base/grant.js';
import type { Monitor } from '../../base/monitor.js';
import { SingleFlight } from '../../base/single-flight.js';
import { mergeRefreshedClaims, staleClaimReason } from '../../oauth/claims.js';
import type { Provider, WatchedClaims } from '../../oauth/types.js';
import type { Ticket } from '../../sessions/keys.js';
import type { PendingWrites } from '../../sessions/pending-writes.js';
import { isSameGrant, type StoredConnection } from '../../sessions/record.js';
import type { Sessions } from '../../sessions/sessions.js';
import type { Policies } from '../access/policies.js';
import { isSignIn, type ProviderConnection } from '../context.js';
import type { Logouts } from '../logout/logouts.js';
import type { Backoff } from './backoff.js';
import { confirmationDueAt } from './tokens.js';

/** Kept short, because requests that wait for a refresh also wait for this check. */
const TIMEOUT = 3000;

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

  /** The changes to store along with new `tokens`. They leave the connection unconfirmed, if need be. */
  begin({ provider, connection }: ProviderConnection, tokens: Tokens): Partial<StoredConnection> {
    const watched = this.#watched({ provider, connection });
    const claims = mergeRefreshedClaims(connection, tokens, watched, provider.dialect);
    const next = { provider, connection: { ...connection, ...claims, tokens } };
    const needsCheck = this.#staleReason(next) || this.parts.policies.needsAllowCheck(next);
    const until = confirmationDueAt({ provider, connection }) ?? Date.now();
    return { ...claims, confirmedUntil: needsCheck ? until : undefined };
  }

  /** An expired token cannot read the profile, so then only a refusal by the rules is acted on. */
  isDue(signIn: ProviderConnection): boolean {
    const { tokens, unsureClaims, confirmedUntil } = signIn.connection;
    if (isExpired(tokens)) return this.parts.policies.rulesRefuse(signIn);
    return unsureClaims !== undefined || confirmedUntil !== undefined;
  }

  /** Keeps these claims up to date from now on, starting before the next decision. */
  async watch(
    ticket: Ticket,
    { provider, connection }: ProviderConnection,
    claims: WatchedClaims,
  ): Promise<void> {
    const known = this.#tested({ provider, connection });
    if (union(known, claims).length === known.length) return;
    const change = (now: StoredConnection): Partial<StoredConnection> | undefined => {
      if (!isSameGrant(now, connection)) return undefined;
      const watched = union(now.watched ?? [], claims);
      return { watched, ...this.begin({ provider, connection: { ...now, watched } }, now.tokens) };
    };
    await this.parts.sessions.updateConnection(ticket, provider.name, change, { isMinor: true });
  }

  /**
   * Resolves once a yes or a no is stored. Rejects if there is no answer in time, though a late one
   * is still stored. `provider_error` means that new tokens may be needed to get an answer.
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
        const check = inBackground(this.#check(ticket, signIn, justIssued));
        await withDeadline(check, TIMEOUT, () => slow(provider));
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

  async #check(ticket: Ticket, asked: ProviderConnection, justIssued: boolean): Promise<void> {
    const { policies, logouts, writes } = this.parts;
    const { provider, connection } = asked;
    let failure: unknown;
    const claims =
      connection.unsureClaims && !isExpired(connection.tokens)
        ? await provider
            .confirmClaims(connection, justIssued)
            .catch((error) => void (failure = error))
        : undefined;
    const signIn = { provider, connection: { ...connection, ...claims } };
    // The claims are stored first, since `allow` may be slow. Another check may have stored newer ones.
    if (claims) await this.#update(ticket, asked, (now) => now.unsureClaims && claims);

    // `allow` is asked even if a claim is stale, since it may refuse the user for another reason.
    if (await policies.refuses(signIn))
      return writes.run(ticket, () => logouts.endRefused(ticket, signIn));
    const reason = this.#staleReason(signIn);
    if (reason) throw failure ?? new CloakroomError('provider_error', reason);
    await this.#update(ticket, asked, (now) =>
      now.confirmedUntil === undefined ? undefined : { confirmedUntil: undefined },
    );
    if (failure) this.parts.monitor.failed('refresh', provider.name, failure);
  }

  /** Writes nothing if the connection has changed since the check began. It then gets a new check. */
  #update(
    ticket: Ticket,
    { provider: { name }, connection }: ProviderConnection,
    change: (now: StoredConnection) => Partial<StoredConnection> | undefined,
  ): Promise<void> {
    const { sessions, writes } = this.parts;
    const ifSame: typeof change = (now) =>
      versionOf(now) === versionOf(connection) ? change(now) : undefined;
    return writes.run(ticket, () =>
      sessions.updateConnection(ticket, name, ifSame, { isMinor: true }),
    );
  }

  /** A claim that only the app gives needs nothing from the provider. */
  #watched(signIn: ProviderConnection): WatchedClaims {
    const { user, appClaims } = signIn.connection;
    const tested = this.#tested(signIn);
    if (!appClaims) return tested;
    const isIn = (claims: Json | undefined, path: string): boolean =>
      Object.keys(claims ?? {}).some((name) => `${path}.`.startsWith(`${name}.`));
    return tested.filter((path) => isIn(user, path) || !isIn(appClaims, path));
  }

  #tested(signIn: ProviderConnection): WatchedClaims {
    if (!isSignIn(signIn)) return [];
    const { provider, connection } = signIn;
    return union(this.parts.policies.watched(provider), connection.watched ?? []);
  }

  #staleReason(signIn: ProviderConnection): string | undefined {
    if (!isSignIn(signIn)) return undefined;
    return staleClaimReason(signIn.connection, this.#watched(signIn), signIn.provider.dialect);
  }
}

/** Requests that cannot refresh back off separately, so that they do not use up the others' retries. */
function backoffIdOf(
  { key }: Ticket,
  { provider, connection }: ProviderConnection,
  canRefresh: boolean,
): string {
  // 'review' is part of a stored key.
  return [key, provider.name, connection.id, 'review', canRefresh].join(' ');
}

/** Everything that the check's answer depends on. */
function versionOf({ id, generation, tokens, watched }: StoredConnection): string {
  return [id, generation, tokens.idToken, tokens.idTokenFault, watched].join(' ');
}

function slow({ name }: Provider): CloakroomError {
  const message = `The profile from "${name}", or the "allow" function, is slow to answer.`;
  return new CloakroomError('provider_unavailable', message);
}
