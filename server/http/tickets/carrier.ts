import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Context } from 'koa';
import type { Ticket } from '../../sessions/ticket.js';
import type { DecodedTicket } from './codec.js';

/** One way for a ticket to travel between the browser and the BFF. */
export interface Carrier {
  read(req: IncomingMessage): DecodedTicket | undefined;
  /** Gives the browser a ticket, or takes its ticket away. */
  write(ctx: Context, ticket: Ticket | undefined): void;
  /** Brings the browser's copy of the record up to date, where it carries one. */
  sync?(res: ServerResponse, ticket: Ticket): void;
}
