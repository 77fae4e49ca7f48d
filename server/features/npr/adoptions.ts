import { hasCode, loginRequired } from '../../base/errors.js';
import type { Monitor } from '../../base/monitor.js';
import { SingleFlight } from '../../base/single-flight.js';
import type { Access } from '../../flows/access/access.js';
import type { RequestContext } from '../../flows/context.js';
import type { SessionIssuer } from '../../flows/login/session-issuer.js';
import type { Logouts } from '../../flows/logout/logouts.js';
import type { Provider } from '../../oauth/types.js';
import { keyFor, type Ticket } from '../../sessions/keys.js';
import type { Records } from '../../sessions/records.js';
import type { Sessions } from '../../sessions/sessions.js';
import type { Storage } from '../../sessions/storage.js';

/** NPR's SDK tells a temporary user by an id from here up. */
const FIRST_GUEST_ID = 1_000_000_000;

/** What became of a PHP proxy's refresh token. Without a ticket, it was logged out or refused. */
interface Outcome {
  ticket?: Ticket;
  generation?: number;
}

interface Parts {
  storage: Storage;
  sessions: Sessions;
  access: Access;
  sessionIssuer: SessionIssuer;
  logouts: Logouts;
  monitor: Monitor;
}

type Decide = (interim: Ticket) => Promise<Outcome>;

/**
 * Turns the PHP proxy's refresh tokens into sessions.
 *
 * A token first goes into an interim session, which is named after it and to which no browser ever
 * has a ticket. The ordinary refresh spends it there, so it is spent once, and the new token
 * survives any outage. The outcome is then recorded, in case the same token is presented again.
 */
export class Adoptions {
  readonly #records: Records<Outcome & { expiresAt: number }>;
  readonly #settling = new SingleFlight<Outcome>();

  constructor(
    private readonly provider: Provider,
    private readonly parts: Parts,
  ) {
    this.#records = parts.storage.records(({ expiresAt }) => expiresAt);
  }

  /** Throws `login_required` for a token that is dead. */
  async adopt(token: string, context: RequestContext): Promise<Ticket> {
    const outcome = await this.#settle(token, (interim) => this.#signIn(interim, context));
    const ticket = await this.#ticketOf(outcome);
    if (!ticket) throw loginRequired();
    return ticket;
  }

  /** Logs out whatever the token stands for, even while it is being adopted. */
  async abandon(token: string): Promise<void> {
    await this.#settling.join(token)?.catch(() => {});
    const ticket = await this.#ticketOf(await this.#settle(token, (interim) => this.#end(interim)));
    if (ticket) await this.#end(ticket);
  }

  /** Gives what became of a token. If nothing has yet, `decide` runs, in one process at a time. */
  #settle(token: string, decide: Decide): Promise<Outcome> {
    return this.#settling.run(token, () => this.#underLease(token, decide));
  }

  async #underLease(token: string, decide: Decide): Promise<Outcome> {
    const { storage, sessions } = this.parts;
    const { name, registration: parties } = this.provider;
    const ref = { key: keyFor('adoption', name, token) };
    const release = await storage.leases.acquire(ref, name);
    try {
      const known = await this.#records.read(ref);
      if (known) return known.value;

      const now = Date.now();
      const tokens = {
        accessToken: '',
        refreshToken: token,
        scopes: [],
        obtainedAt: 0,
        expiresAt: 0,
      };
      const connections = { [name]: { tokens, identity: false, parties, generation: 0 } };
      const session = { createdAt: now, usedAt: now, connections, subjects: {} };
      const interim = await sessions.create(session, ref.key);

      const expiresAt = now + sessions.idleLimit;
      const outcome = { ...(await decide(interim)), expiresAt };
      await this.#records.create(ref, outcome);
      await sessions.update(interim, () => undefined);
      return outcome;
    } finally {
      release();
    }
  }

  async #signIn(interim: Ticket, context: RequestContext): Promise<Outcome> {
    const { parts, provider } = this;
    const { tokens } = await parts.access.requireToken({ ...context, ticket: interim }, provider);
    const grant = (await provider.identify?.(tokens)) ?? { tokens, identity: false };
    if (Number(grant.user?.sub) >= FIRST_GUEST_ID) grant.identity = false;
    try {
      const ticket = await parts.sessionIssuer.signIn(provider, grant, context, { isKept: true });
      return { ticket, generation: await this.#generationOf(ticket) };
    } catch (error) {
      // A refusal is final, and so is a sign-out everywhere. Any other failure is tried again.
      if (!hasCode(error, 'not_allowed') && !hasCode(error, 'access_denied')) throw error;
      parts.monitor.failed('login', provider.name, error);
      return {};
    }
  }

  async #end(ticket: Ticket): Promise<Outcome> {
    await this.parts.logouts.disconnect(ticket, { reason: 'user', only: this.provider.name });
    return {};
  }

  /** A later refresh shows that the ticket arrived. From then on, the old cookie is only a copy. */
  async #ticketOf({ ticket, generation }: Outcome): Promise<Ticket | undefined> {
    return ticket && (await this.#generationOf(ticket)) === generation ? ticket : undefined;
  }

  async #generationOf(ticket: Ticket): Promise<number | undefined> {
    return (await this.parts.sessions.read(ticket))?.connections[this.provider.name]?.generation;
  }
}
