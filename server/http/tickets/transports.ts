import type { IncomingMessage, ServerResponse } from 'node:http';
import { NO_TICKET, TICKET_HEADER } from '../../../shared/names.js';
import type { Ticket } from '../../sessions/keys.js';
import type { Cookies } from '../cookies.js';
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

/** The default. The routes write this cookie through koa-session, with the same codec. */
export class TicketCookie implements TicketTransport {
  readonly codec: TicketCodec;
  readonly #writers = new WeakMap<ServerResponse, (ticket: Ticket | undefined) => void>();

  constructor(
    readonly cookies: Cookies,
    secrets: string[],
  ) {
    this.codec = new TicketCodec(secrets, 'ticket');
  }

  read(req: IncomingMessage): DecodedTicket[] {
    const texts = this.cookies.values(req, this.cookies.name);
    return texts.map((text) => this.codec.decode(text)).filter((decoded) => decoded !== undefined);
  }

  write(res: ServerResponse, ticket: Ticket | undefined): void {
    this.#writers.get(res)?.(ticket);
  }

  /** Sets the function that writes the cookie on this reply. */
  writeWith(res: ServerResponse, writer: (ticket: Ticket | undefined) => void): void {
    this.#writers.set(res, writer);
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
