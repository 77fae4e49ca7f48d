import type { IncomingMessage, ServerResponse } from 'node:http';
import { CloakroomError } from '../../../shared/errors.js';
import { TICKET_HEADER } from '../../../shared/names.js';
import type { Config } from '../../config/schema.js';
import { Cipher } from '../../sessions/cipher.js';
import type { Ticket } from '../../sessions/keys.js';
import type { CheckReplies } from '../check-replies.js';
import type { Cookies } from '../cookies.js';
import { TicketHeader, type TicketTransport } from './transports.js';

/** Reads and issues tickets and device handles, by whichever transport a request uses. */
export class Tickets {
  readonly #header: TicketHeader;
  readonly #handles: Cipher;
  readonly #packagedApps: boolean;

  constructor(
    private readonly cookies: Cookies,
    readonly cookieTransport: TicketTransport,
    { secrets, packagedApps }: Pick<Config, 'secrets' | 'packagedApps'>,
    private readonly checkReplies?: CheckReplies,
  ) {
    this.#header = new TicketHeader(secrets);
    this.#handles = new Cipher(secrets, 'device');
    this.#packagedApps = packagedApps;
  }

  /** The tickets that a request brings, the newest first. `RequestContexts` says which of them counts. */
  read(req: IncomingMessage): Ticket[] {
    const decoded = this.#transportOf(req).read(req);
    if (decoded.length > 1) decoded.sort((a, b) => b.issuedAt - a.issuedAt);
    return decoded.map(({ ticket }) => ticket).filter((ticket) => ticket !== undefined);
  }

  /** `undefined` takes the ticket away. Only logout does that: a late reply could undo a login. */
  issue(res: ServerResponse, ticket: Ticket | undefined): void {
    this.#transportOf(res.req).write(res, ticket);
    if (!ticket) this.checkReplies?.reset(res);
  }

  /** Seals a live session's ticket afresh, if it is old or its secret is. */
  renew(res: ServerResponse, ticket: Ticket | undefined): void {
    const brought = this.#transportOf(res.req).read(res.req);
    const decoded = brought.find((candidate) => candidate.ticket?.id === ticket?.id);
    if (ticket && decoded && decoded.renewAt <= Date.now()) this.issue(res, ticket);
  }

  /** With the cookie store, sends the browser its changed session. Says whether it had changed. */
  sync(res: ServerResponse): boolean {
    return this.cookieTransport.sync?.(res) ?? false;
  }

  readDevice(req: IncomingMessage): string | undefined {
    if (this.#transportOf(req) === this.#header) return this.#header.read(req)[0]?.device;
    const sealed = this.cookies.values(req, `${this.cookies.name}.device`);
    return sealed.map((text) => this.#handles.open<string>(text)?.value).findLast(Boolean);
  }

  issueDevice(res: ServerResponse, handle: string): void {
    if (this.#transportOf(res.req) === this.#header) return this.#header.writeDevice(res, handle);
    // No expiry date, which a TV's clock could jump past. The server knows when the code expires.
    this.cookies.set(res, `${this.cookies.name}.device`, this.#handles.seal(handle));
  }

  /** Device login is the only way to a header ticket; every other login starts with this. */
  requireCookies(req: IncomingMessage): void {
    if (this.#transportOf(req) !== this.#header) return;
    throw new CloakroomError('unsupported', 'A packaged app can sign in only by device login.');
  }

  #transportOf(req: IncomingMessage): TicketTransport {
    return this.#packagedApps && TICKET_HEADER in req.headers ? this.#header : this.cookieTransport;
  }
}
