import { CloakroomError } from '../../../shared/errors.js';
import { loginRequired } from '../../base/errors.js';
import { proofRequired, type BindingRule } from '../../features/binding/check.js';
import type { Providers } from '../../oauth/providers.js';
import type { Provider } from '../../oauth/types.js';
import type { Ticket } from '../../sessions/keys.js';
import type { PendingWrites } from '../../sessions/pending-writes.js';
import {
  withConnection,
  type SessionRecord,
  type StoredConnection,
} from '../../sessions/record.js';
import type { Sessions } from '../../sessions/sessions.js';
import type { RequestContext } from '../context.js';
import type { ClaimsCheck } from '../refresh/claims-check.js';
import { isUnconfirmed, overdueError, type Confirmations } from '../refresh/confirmation.js';
import { signInAt, type Standing } from './decision.js';
import {
  isSignIn,
  judgedAt,
  type Policies,
  type Policy,
  type ProviderConnection,
} from './policies.js';
import { claimsBehind } from './rules.js';
import { checkShownUser } from './shown-user.js';

interface Parts {
  sessions: Sessions;
  writes: PendingWrites;
  providers: Providers;
  policies: Policies;
  confirmations: Confirmations;
  claimsCheck: ClaimsCheck;
  bindingRule: BindingRule;
}

/** The one answer to "is this person signed in, and may they?", whichever door asks. */
export class Access {
  constructor(private readonly parts: Parts) {}

  /** Throws unless every demand is met. Gives the sign-in that was judged, by default the user's. */
  async require(context: RequestContext, policies: Policy[] = []): Promise<ProviderConnection> {
    return this.#judge(await this.confirmed(context), policies);
  }

  /** The session, once the sign-ins that are due for a check have had it. Throws as `connections` does. */
  async confirmed(context: RequestContext): Promise<Standing> {
    return this.#confirm(context, await this.connections(context));
  }

  /** As `require`, for a call with the user's token from `provider`. Gives that connection. */
  async permit(
    context: RequestContext,
    connections: ProviderConnection[],
    provider: Provider,
    policy?: Policy,
  ): Promise<StoredConnection> {
    const standing = await this.#confirm(context, connections, provider);
    const own = standing.connections.find((one) => one.provider === provider);
    if (!own) throw loginRequired();
    if (own.overdue) throw own.overdue;
    // A connection that signs nobody in needs no sign-in, but does not outlast one that is overdue.
    if (!isSignIn(own) && standing.signIns.length > 0) signInAt(standing);
    if (policy) await this.#judge(standing, [policy]);
    return own.connection;
  }

  /** For rules that are not in the configuration, and whose claims no refresh has followed so far. */
  async watch(context: RequestContext, { allow }: Policy): Promise<void> {
    const { ticket } = context;
    for (const signIn of (await this.connections(context)).filter(isSignIn)) {
      const claims = claimsBehind([allow], signIn.provider.dialect);
      if (ticket) await this.parts.claimsCheck.watch(ticket, signIn, claims);
    }
  }

  /** For a report on the session, whoever's it is. Throws only for an outage. */
  async standing({ shown, ...context }: RequestContext): Promise<Standing> {
    const session = await this.#open(context);
    if (session instanceof CloakroomError) return { connections: [], signIns: [], doubt: session };
    const standing = await this.#confirm(context, this.#connectionsIn(session));
    // Left out, an overdue sign-in would make way for the next, and the user turn into another.
    if (standing.signIns.length > 0) signInAt(standing);
    return standing;
  }

  /**
   * A visit's connections as they are stored. Throws `proof_required` or `user_changed`. `own` is the
   * provider whose token is wanted.
   */
  async connections(context: RequestContext, own?: Provider): Promise<ProviderConnection[]> {
    const session = await this.#open(context);
    if (session instanceof CloakroomError) throw session;
    const connections = this.#connectionsIn(session);
    if (session && context.shown && connections.length > 0)
      checkShownUser(session, context.shown, this.parts.providers.all, own);
    return connections;
  }

  /** As `connections`, for a login, which can do without them. */
  async stored(context: RequestContext): Promise<ProviderConnection[]> {
    const session = await this.#open(context);
    return session instanceof CloakroomError ? [] : this.#connectionsIn(session);
  }

  /** As `connections`, for one provider. */
  async connection(
    context: RequestContext,
    provider: Provider,
  ): Promise<StoredConnection | undefined> {
    return connectionTo(provider, await this.connections(context, provider));
  }

  /** Checks the sign-ins that are due for it, and gives the session as it stands after that. */
  async #confirm(
    context: RequestContext,
    connections: ProviderConnection[],
    own?: Provider,
  ): Promise<Standing> {
    const { confirmations } = this.parts;
    const { ticket } = context;
    const signIns = connections.filter(isSignIn);
    // A stream asks for no new token, so the connection that it rests on is checked as a sign-in is.
    const isChecked = (one: ProviderConnection): boolean =>
      isSignIn(one) || (context.again === true && one.provider === own);
    const due = connections.filter((one) => isChecked(one) && isUnconfirmed(one.connection));
    if (!ticket || due.length === 0) return { connections, signIns };

    const failures = await Promise.all(
      due.map((signIn) => confirmations.confirm(ticket, context, signIn)),
    );
    const current = (await this.connections(context, own)).map((one) => {
      if (!isChecked(one) || !confirmations.isOverdue(one.connection)) return one;
      const failure = failures[due.findIndex(({ provider }) => provider === one.provider)];
      return { ...one, overdue: overdueError(one, failure) };
    });
    return { connections: current, signIns: current.filter(isSignIn) };
  }

  /** Holds each demand against the one sign-in that it is about. Throws unless all are met. */
  async #judge(standing: Standing, policies: Policy[]): Promise<ProviderConnection> {
    let signIn: ProviderConnection | undefined;
    for (const policy of policies) {
      signIn = signInAt(standing, judgedAt(policy));
      if (!(await this.parts.policies.permits(signIn, policy))) throw notAllowed();
    }
    return signIn ?? signInAt(standing);
  }

  /** A connection counts only at the issuer and client that made it. If `allow` refuses one, none does. */
  #connectionsIn(session: SessionRecord | undefined): ProviderConnection[] {
    const { providers, policies } = this.parts;
    const connections = providers.connectedIn(session?.connections);
    return connections.every((signIn) => policies.stillHolds(signIn)) ? connections : [];
  }

  /** Gives the refusal, in place of a session that is bound to a key which the visit has not proved. */
  async #open(context: RequestContext): Promise<SessionRecord | CloakroomError | undefined> {
    const { sessions, writes, bindingRule } = this.parts;
    const { ticket } = context;
    // The stored session is known to be wrong until this process has written what it has learnt.
    if (ticket && writes.has(ticket)) await writes.flush(ticket);
    const opened = ticket && (await sessions.open(ticket));
    if (!opened) return undefined;
    const session = opened.value;
    if (bindingRule.refuses(session, context)) return proofRequired(session);

    if (!context.again && sessions.isDueToSlide(opened)) await sessions.slide(ticket, session);
    for (const name in session.connections) {
      if (!session.connections[name]?.parties) await this.#adopt(ticket, session, name);
    }
    return session;
  }

  /** Marks an older connection with its issuer and client, ahead of any change to those. */
  async #adopt(ticket: Ticket, session: SessionRecord, name: string): Promise<void> {
    const provider = this.parts.providers.find(name);
    const mark = (record: SessionRecord): SessionRecord => {
      const connection = record.connections[name];
      if (!connection || connection.parties || !provider?.issued(connection)) return record;
      return withConnection(record, name, { ...connection, parties: provider.registration });
    };
    // The store has logged any failure, and the next request tries again.
    if (mark(session) !== session) await this.parts.sessions.update(ticket, mark).catch(() => {});
  }
}

export function connectionTo(
  provider: Provider,
  connections: ProviderConnection[],
): StoredConnection | undefined {
  return connections.find((candidate) => candidate.provider === provider)?.connection;
}

export function notAllowed(): CloakroomError {
  return new CloakroomError('not_allowed', 'This account does not have access here.');
}
