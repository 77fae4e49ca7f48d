import type { IncomingMessage, ServerResponse } from 'node:http';
import { NO_TICKET, TICKET_HEADER } from '../../../shared/names.js';
import type { Ticket } from '../../sessions/keys.js';
import { TicketCodec, type DecodedTicket } from './codec.js';
import type { TicketTransport } from './transports.js';

/**
 * A packaged app's carrier. Its tickets are sealed for a purpose of their own, so that a cookie's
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
