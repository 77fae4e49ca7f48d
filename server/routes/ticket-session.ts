import type Koa from 'koa';
import { createSession } from 'koa-session';
import { TICKET_SECONDS } from '../http/cookies.js';
import type { TicketContents } from '../http/tickets/codec.js';
import type { TicketCookie } from '../http/tickets/ticket-cookie.js';

/** Has koa-session write the ticket's cookie. Its session holds nothing but the ticket's id. */
export function ticketSession(app: Koa, transport: TicketCookie): Koa.Middleware {
  const { codec, cookies } = transport;
  const options = {
    ...cookies.attributes,
    key: cookies.name,
    sameSite: cookies.sameSite,
    maxAge: TICKET_SECONDS * 1000,
    signed: false,
    encode: (contents: TicketContents) => codec.encode(contents),
    decode: (text: string) => ({ id: codec.decode(text)?.ticket?.id }),
  };
  const session = createSession(options, app) as Koa.Middleware;
  return (ctx, next) => {
    // publicUrl says whether the site is on HTTPS. Behind a TLS terminator, the socket cannot.
    ctx.cookies.secure = cookies.attributes.secure;
    transport.writeWith(ctx.res, (ticket) => (ctx.session = ticket ? { id: ticket.id } : null));
    return session(ctx, next);
  };
}
