import { LRUCache } from 'lru-cache';
import { Cipher, type Purpose } from '../../sessions/cipher.js';
import { ticketFor, type Ticket } from '../../sessions/keys.js';

const PREFIX = '1.';
/** Renewal is rare, because a late reply that renews an old ticket could displace a newer one. */
const RENEW_AFTER = 7 * 86_400_000;
const MAX_DECODED = 100_000;

/** What the browser holds: its session's id and, in a header ticket, its device login's handle. */
interface TicketContents {
  id?: string;
  device?: string;
}

export interface DecodedTicket {
  ticket?: Ticket;
  device?: string;
  issuedAt: number;
  /** When it should be sealed afresh: at once, if an older secret sealed it. */
  renewAt: number;
}

/** The text of a ticket: a format version, then its sealed contents. */
export class TicketCodec {
  readonly #cipher: Cipher;
  /** Safe to cache, since a ticket only names a session: the store says whether that is alive. */
  readonly #decoded = new LRUCache<string, DecodedTicket>({
    // Unlike `max`, this takes no memory ahead of need.
    maxSize: MAX_DECODED,
    sizeCalculation: () => 1,
  });

  constructor(secrets: string[], purpose: Purpose) {
    this.#cipher = new Cipher(secrets, purpose);
  }

  encode({ id, device }: TicketContents): string {
    return PREFIX + this.#cipher.seal({ id, device, issuedAt: Date.now() });
  }

  decode(text: string | undefined): DecodedTicket | undefined {
    if (!text?.startsWith(PREFIX)) return undefined;
    // `get` would reorder the cache on every request, which costs more than a rare miss.
    return this.#decoded.peek(text) ?? this.#open(text);
  }

  #open(text: string): DecodedTicket | undefined {
    const opened = this.#cipher.open<TicketContents & { issuedAt: number }>(
      text.slice(PREFIX.length),
    );
    if (!opened) return undefined;
    const { id, device, issuedAt } = opened.value;
    const renewAt = opened.stale ? 0 : issuedAt + RENEW_AFTER;
    const decoded = { ticket: id ? ticketFor(id) : undefined, device, issuedAt, renewAt };
    // The key is a copy: a slice of the Cookie header would keep the whole header in memory.
    this.#decoded.set(Buffer.from(text).toString(), decoded);
    return decoded;
  }
}
