import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Monitor } from '../../base/monitor.js';
import type { CarriedRef, CookieStore } from '../../sessions/cookie-store.js';
import { revisionOf } from '../../sessions/envelope.js';
import type { Ticket } from '../../sessions/keys.js';
import { TICKET_SECONDS, type Cookies } from '../cookies.js';
import { TicketCodec, type DecodedTicket } from './codec.js';
import type { TicketTransport } from './transports.js';

const CHUNKS = [0, 1, 2];
/** Browsers silently drop a cookie whose name and value pass 4096 bytes. */
const CHUNK_LENGTH = 3900;
/**
 * This cookie holds `KEY~REVISION` of a session that the provider or `allow` has ended, so that no
 * other process accepts it. Clearing the session's own cookies could clear those of a newer login.
 */
const ENDED = 'ended';

/** The cookie store's transport: `TICKET~RECORD`, cut into at most three cookies. */
export class RecordCookies implements TicketTransport {
  readonly #codec: TicketCodec;
  /** The ticket that each reply gives the browser, or `undefined` where it takes the ticket away. */
  readonly #issued = new WeakMap<ServerResponse, Ticket | undefined>();
  readonly #synced = new WeakSet<ServerResponse>();

  constructor(
    private readonly cookies: Cookies,
    secrets: string[],
    private readonly store: CookieStore,
    private readonly monitor: Monitor,
  ) {
    this.#codec = new TicketCodec(secrets, 'ticket');
  }

  read(req: IncomingMessage): DecodedTicket[] {
    const ended = this.cookies.values(req, this.#nameOf(ENDED)).map((text) => text.split('~'));
    return this.#joinChunks(req, 0).flatMap((joined) => {
      const [, text, carried] = /^([^~]*)~(.*)$/.exec(joined) ?? [];
      const decoded = this.#codec.decode(text);
      if (!decoded?.ticket || !carried) return [];
      const ticket: Ticket & CarriedRef = { ...decoded.ticket, carried };
      const isEnded = ended.some(
        ([key, last]) => key === ticket.key && revisionOf(carried) <= Number(last),
      );
      return isEnded ? [] : [{ ...decoded, ticket }];
    });
  }

  /** The cookies wait for `sync`, since the record may yet change. */
  write(res: ServerResponse, ticket: Ticket | undefined): void {
    this.#issued.set(res, ticket);
  }

  /** A session that has ended or moved is not written, so a slow reply never overwrites a newer login. */
  sync(res: ServerResponse): boolean {
    this.store.noteReply();
    if (res.headersSent || this.#synced.has(res)) return false;
    const issued = this.#issued.get(res);
    if (!issued && this.#issued.has(res)) return this.#send(res, '');

    const tickets = issued ? [issued] : this.read(res.req).flatMap(({ ticket }) => ticket ?? []);
    for (const ticket of tickets as (Ticket & CarriedRef)[]) {
      const last = this.store.endedUpTo(ticket);
      if (last !== undefined) {
        this.#synced.add(res);
        this.cookies.set(
          res,
          this.#nameOf(ENDED),
          `${ticket.key}~${last}`,
          TICKET_SECONDS,
          this.cookies.sameSite,
        );
        return true;
      }
      const record = this.#forBrowser(ticket);
      if (record && (issued || record !== ticket.carried))
        return this.#send(res, `${this.#codec.encode(ticket)}~${record}`);
    }
    return false;
  }

  #forBrowser(ticket: Ticket): string | undefined {
    try {
      return this.store.forBrowser(ticket);
    } catch (error) {
      // A refresh made the session too large. The old cookies work for as long as this process runs.
      this.monitor.failed('refresh', undefined, error);
      return undefined;
    }
  }

  #send(res: ServerResponse, value: string): true {
    this.#synced.add(res);
    for (const index of CHUNKS) {
      const name = this.#nameOf(index);
      const chunk = value.slice(index * CHUNK_LENGTH, (index + 1) * CHUNK_LENGTH);
      if (chunk) this.cookies.set(res, name, chunk, TICKET_SECONDS, this.cookies.sameSite);
      else this.cookies.clear(res, name);
    }
    return true;
  }

  /** Every way to join the chunks from `index` on. Only a chunk of full length can have a successor. */
  #joinChunks(req: IncomingMessage, index: number): string[] {
    if (index === CHUNKS.length) return [];
    return this.cookies.values(req, this.#nameOf(index)).flatMap((chunk) => {
      const rests = chunk.length === CHUNK_LENGTH ? this.#joinChunks(req, index + 1) : [];
      return [...rests.map((rest) => chunk + rest), chunk];
    });
  }

  #nameOf(suffix: number | string): string {
    return `${this.cookies.name}.${suffix}`;
  }
}
