import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Ticket } from '../../sessions/keys.js';
import type { Cookies } from '../cookies.js';
import { TicketCodec, type DecodedTicket } from './codec.js';
import type { TicketTransport } from './transports.js';

/** The usual carrier. The routes write this cookie through koa-session, with the same codec. */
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

  /** Names what writes the cookie on this reply. */
  writeWith(res: ServerResponse, writer: (ticket: Ticket | undefined) => void): void {
    this.#writers.set(res, writer);
  }
}
