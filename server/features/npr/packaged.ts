import type { Context } from 'koa';
import { NO_TICKET, TICKET_HEADER } from '../../../shared/names.js';
import type { NprCookies } from './cookies.js';

/**
 * Answers a packaged app that knows only cookies, as one built on NPR's SDK does, by keeping its
 * header ticket in a cookie for it. Any sandboxed frame can claim such an app's origin, but that
 * ticket is of another kind than a page's, so a frame never reaches a page's session.
 */
export async function withTicketInCookie(
  cookies: NprCookies,
  ctx: Context,
  handle: () => Promise<void>,
): Promise<void> {
  ctx.req.headers[TICKET_HEADER] = cookies.readAppTicket(ctx) ?? NO_TICKET;
  try {
    await handle();
  } finally {
    const issued = ctx.res.getHeader(TICKET_HEADER)?.toString();
    ctx.remove(TICKET_HEADER);
    if (issued) cookies.setAppTicket(ctx, issued === NO_TICKET ? undefined : issued);
  }
}
