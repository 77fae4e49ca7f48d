import type { IncomingMessage, ServerResponse } from 'node:http';
import { NO_TICKET, TICKET_HEADER } from '../../../shared/names.js';
import type { Ticket } from '../../sessions/keys.js';
import { TICKET_SECONDS, type Cookies } from '../cookies.js';
import { TicketCodec, type DecodedTicket } from './codec.js';

/** One way for a ticket to travel between the browser and the BFF. */
export interface TicketTransport {
  /** Usually gives one ticket, or none. */
  read(req: IncomingMessage): DecodedTicket[];
  /** Gives the browser a ticket, or takes its ticket away. */
  write(res: ServerResponse, ticket: Ticket | undefined): void;
  /**
   * Only with the cookie store: sets the session's cookies from its latest state, and says whether
   * it set any. Call it just before the headers are sent.
   */
  sync?(res: ServerResponse): boolean;
}

/** The default. */
export class TicketCookie implements TicketTransport {
  readonly #codec: TicketCodec;

  constructor(
    private readonly cookies: Cookies,
    secrets: string[],
  ) {
    this.#codec = new TicketCodec(secrets, 'ticket');
  }

  read(req: IncomingMessage): DecodedTicket[] {
    const texts = this.cookies.values(req, this.cookies.name);
    return texts.map((text) => this.#codec.decode(text)).filter((decoded) => decoded !== undefined);
  }

  write(res: ServerResponse, ticket: Ticket | undefined): void {
    const { cookies } = this;
    const [value, seconds] = ticket ? [this.#codec.encode(ticket), TICKET_SECONDS] : ['', 0];
    cookies.set(res, cookies.name, value, seconds, cookies.sameSite);
  }
}

/**
 * For packaged apps. These tickets are sealed for a purpose of their own, so that a cookie's
 * value is worthless in the header, and the other way round.
 */
export class TicketHeader implements TicketTransport {
  readonly #codec: TicketCodec;

  constructor(secrets: string[]) {
    this.#codec = new TicketCodec(secrets, 'header-ticket');
  }

  read(req: IncomingMessage): DecodedTicket[] {
    const decoded = this.#codec.decode(req.headers[TICKET_HEADER]?.toString());
    return decoded ? [decoded] : [];
  }

  write(res: ServerResponse, ticket: Ticket | undefined): void {
    const device = this.read(res.req)[0]?.device;
    res.setHeader(
      TICKET_HEADER,
      ticket ? this.#codec.encode({ id: ticket.id, device }) : NO_TICKET,
    );
  }

  writeDevice(res: ServerResponse, device: string): void {
    res.setHeader(
      TICKET_HEADER,
      this.#codec.encode({ id: this.read(res.req)[0]?.ticket?.id, device }),
    );
  }
}
