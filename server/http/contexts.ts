import type { IncomingMessage } from 'node:http';
import { SHOWN_USER_HEADER } from '../../shared/names.js';
import type { Proofs } from '../features/binding/proofs.js';
import type { RequestContext } from '../flows/context.js';
import type { Providers } from '../oauth/providers.js';
import type { Ticket } from '../sessions/keys.js';
import type { Sessions } from '../sessions/sessions.js';
import type { CallerReader } from './caller.js';
import type { Tickets } from './tickets/tickets.js';

interface Parts {
  tickets: Tickets;
  sessions: Sessions;
  providers: Providers;
  callerOf: CallerReader;
  proofs?: Proofs;
}

/** Reads from a request what the flows need to know of it. */
export class RequestContexts {
  constructor(private readonly parts: Parts) {}

  /** For a request that the BFF answers itself. There is seldom a need for a promise. */
  of(req: IncomingMessage): RequestContext | Promise<RequestContext> {
    const tickets = this.parts.tickets.read(req);
    if (tickets.length < 2) return this.#with(req, tickets[0]);
    return this.#live(tickets).then((ticket) => this.#with(req, ticket));
  }

  /**
   * For a request whose reply cannot be counted on to set a cookie. A `resident` host is one that
   * stays in the process from which the BFF answers, as a Node server does.
   */
  aside(req: IncomingMessage, { resident = true } = {}): RequestContext | Promise<RequestContext> {
    const { keeper } = this.parts.tickets;
    const found = this.of(req);
    if (!keeper) return found;
    return Promise.resolve(found).then((context) => ({
      ...context,
      keeper: resident ? 'process' : keeper,
    }));
  }

  #with(req: IncomingMessage, ticket: Ticket | undefined): RequestContext {
    const { callerOf, proofs } = this.parts;
    return {
      ticket,
      caller: callerOf(req),
      proven: ticket && proofs?.isFresh(req, ticket),
      shown: req.headers[SHOWN_USER_HEADER]?.toString(),
    };
  }

  /** A cookie of the same name may be left from another `cookieDomain`, or be another site's. */
  async #live(tickets: Ticket[]): Promise<Ticket | undefined> {
    const { sessions, providers } = this.parts;
    for (const ticket of tickets) {
      const session = await sessions.read(ticket);
      if (providers.connectedIn(session?.connections).length > 0) return ticket;
    }
    return tickets[0];
  }
}
