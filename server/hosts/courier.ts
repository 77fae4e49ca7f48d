import type { ServerResponse } from 'node:http';
import { keepPrivate } from '../http/caching.js';
import type { Tickets } from '../http/tickets/tickets.js';

/**
 * With the cookie store, a token that the host's own code has had refreshed lives only in this
 * process until the browser has it. So the host's reply takes it along.
 */
export class Courier {
  constructor(private readonly tickets: Tickets) {}

  /** Sets the session's cookies if they have changed, and says if so. */
  load(res: ServerResponse): boolean {
    return this.tickets.sync(res);
  }
}

/** No cache may keep a reply that has a session in it. */
export function keepUnstored(res: Parameters<typeof keepPrivate>[0]): void {
  res.setHeader('cache-control', 'no-store');
  keepPrivate(res);
}
