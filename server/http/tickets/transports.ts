import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Ticket } from '../../sessions/keys.js';
import type { DecodedTicket } from './codec.js';

/** One way for a ticket to travel between the browser and the BFF. */
export interface TicketTransport {
  /** As a rule one, or none. */
  read(req: IncomingMessage): DecodedTicket[];
  /** Gives the browser a ticket, or takes its ticket away. */
  write(res: ServerResponse, ticket: Ticket | undefined): void;
  /**
   * Only where the browser carries the session itself: sets its cookies from the latest state, and
   * says whether that took any. Call it just before the headers leave.
   */
  sync?(res: ServerResponse): boolean;
  /** Likewise: whether any reply from this process has had the chance to. */
  readonly isReplying?: boolean;
}
