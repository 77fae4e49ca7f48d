import { CloakroomError } from '../../shared/errors.js';
import { hasCode, loginRequired } from '../errors.js';
import { freshConnection } from '../flows/access.js';
import { disconnect } from '../flows/logout.js';
import type { Services } from '../flows/services.js';
import { signIn } from '../flows/sign-in.js';
import type { Caller, Grant, Provider, Tokens } from '../oauth/types.js';
import { keyFor, Records } from '../sessions/records.js';
import { ticketFor, type Ticket } from '../sessions/ticket.js';

/** NPR's SDK tells a temporary user by an id from here up. */
const FIRST_GUEST_ID = 1_000_000_000;

/** What became of a PHP proxy's refresh token. Without a ticket, it was logged out instead. */
interface Adoption {
  ticket?: Ticket;
  generation?: number;
  expiresAt: number;
}

/**
 * Turns the PHP proxy's refresh tokens into sessions.
 *
 * A token first goes into a waiting session, which is named after it and to which no browser ever
 * has a ticket. It is spent there by the ordinary refresh, so it is spent once, and its successor
 * is kept through any outage. What came of it is then recorded, for whoever brings it again.
 */
export class Adoptions {
  readonly #records: Records<Adoption>;
  readonly #running = new Map<string, Promise<Adoption>>();

  constructor(
    private readonly services: Services,
    private readonly provider: Provider,
  ) {
    this.#records = new Records(services.store, services.envelopes, ({ expiresAt }) => expiresAt);
  }

  /** Throws `login_required` for a token that is dead. */
  async adopt(token: string, caller: Caller, oldTicket: Ticket | undefined): Promise<Ticket> {
    const { sessions } = this.services;
    const { ticket, generation } = await this.#settle(token, async (waiting) => {
      const { tokens } = await freshConnection(this.services, waiting, this.provider, caller);
      const ticket = await signIn(
        this.services,
        this.provider,
        await this.#grant(tokens),
        oldTicket,
      );
      return { ticket, generation: await this.#generationOf(ticket) };
    }).catch(async (error: unknown) => {
      // Its successor has been revoked, so there is nothing left to wait for.
      if (hasCode(error, 'not_allowed'))
        await sessions.update(this.#waiting(token), () => undefined);
      throw error;
    });
    // A later refresh shows that the ticket arrived. From then on, the old cookie is only a copy.
    if (!ticket || (await this.#generationOf(ticket)) !== generation) throw loginRequired();
    return ticket;
  }

  /** Logs out whatever the token stands for, even while it is being adopted. */
  async abandon(token: string): Promise<void> {
    const end = (ticket: Ticket): Promise<unknown> =>
      disconnect(this.services, ticket, { reason: 'user', only: this.provider.name });
    await this.#running.get(token)?.catch(() => {});
    const { ticket, generation } = await this.#settle(token, (waiting) =>
      end(waiting).then(() => ({})),
    );
    if (ticket && (await this.#generationOf(ticket)) === generation) await end(ticket);
  }

  /** Gives what became of a token. If nothing has yet, `decide` runs, in one process at a time. */
  #settle(token: string, decide: Decide): Promise<Adoption> {
    let running = this.#running.get(token);
    if (!running) {
      running = this.#underLease(token, decide).finally(() => this.#running.delete(token));
      this.#running.set(token, running);
    }
    return running;
  }

  async #underLease(token: string, decide: Decide): Promise<Adoption> {
    const { leases, sessions, config } = this.services;
    const { name } = this.provider;
    const ref = { key: keyFor('adoption', name, token) };
    const release = await leases.acquire(ref, name);
    try {
      const known = await this.#records.read(ref);
      if (known) return known.value;

      const waiting = this.#waiting(token);
      const now = Date.now();
      const tokens = {
        accessToken: '',
        refreshToken: token,
        scopes: [],
        obtainedAt: 0,
        expiresAt: 0,
      };
      const connections = { [name]: { tokens, identity: false, generation: 0 } };
      await sessions.create({ createdAt: now, usedAt: now, connections, subjects: {} }, waiting.id);

      const expiresAt = now + config.session.idleSeconds * 1000;
      const adoption = { ...(await decide(waiting)), expiresAt };
      await this.#records.create(ref.key, adoption);
      await sessions.update(waiting, () => undefined);
      return adoption;
    } finally {
      release();
    }
  }

  async #grant(tokens: Tokens): Promise<Grant> {
    const grant = (await this.provider.identify?.(tokens)) ?? { tokens, identity: false };
    if (!grant.user && this.services.config.allow) {
      // To be turned away for want of a profile would be to be signed out by an outage.
      const message = `The profile that "allow" needs could not be read from "${this.provider.name}".`;
      throw new CloakroomError('provider_unavailable', message);
    }
    return Number(grant.user?.sub) >= FIRST_GUEST_ID ? { ...grant, identity: false } : grant;
  }

  #waiting(token: string): Ticket {
    return ticketFor(keyFor('waiting', this.provider.name, token));
  }

  async #generationOf(ticket: Ticket): Promise<number | undefined> {
    return (await this.services.sessions.read(ticket))?.connections[this.provider.name]?.generation;
  }
}

type Decide = (waiting: Ticket) => Promise<Omit<Adoption, 'expiresAt'>>;
