import type { IncomingMessage } from 'node:http';
import type Koa from 'koa';
import { createSession } from 'koa-session';
import type { Ticket } from '../../sessions/ticket.js';
import { TICKET_SECONDS, type Cookies } from '../cookies.js';
import type { Carrier } from './carrier.js';
import { TicketCodec, type DecodedTicket, type TicketContents } from './codec.js';

/** The usual carrier. koa-session writes the cookie; reading goes straight to the same codec. */
export class TicketCookie implements Carrier {
  readonly #codec: TicketCodec;

  constructor(
    private readonly cookies: Cookies,
    secrets: string[],
  ) {
    this.#codec = new TicketCodec(secrets, 'ticket');
  }

  middleware(app: Koa): Koa.Middleware {
    const { name, attributes, sameSite } = this.cookies;
    const options = {
      ...attributes,
      key: name,
      sameSite,
      maxAge: TICKET_SECONDS * 1000,
      signed: false,
      encode: (contents: TicketContents) => this.#codec.encode(contents),
      decode: (text: string) => ({ id: this.#codec.decode(text)?.ticket?.id }),
    };
    const session = createSession(options, app) as Koa.Middleware;
    return (ctx, next) => {
      // publicUrl says whether the site is on HTTPS. Behind a TLS terminator, the socket cannot.
      ctx.cookies.secure = attributes.secure;
      return session(ctx, next);
    };
  }

  read(req: IncomingMessage): DecodedTicket | undefined {
    return this.#codec.decode(this.cookies.read(req)[this.cookies.name]);
  }

  write(ctx: Koa.Context, ticket: Ticket | undefined): void {
    ctx.session = ticket ? { id: ticket.id } : null;
  }
}
