import type { Context } from 'koa';
import { asCloakroomError } from '../../base/errors.js';
import { statusOf } from '../../http/errors.js';
import { readAnyFields } from './body.js';
import { issueAndHandOut, type DropIn } from './drop-in.js';

/** How NPR words each way in which a poll can end without a token. */
const UNAPPROVED = {
  pending: [401, 'authorization_pending', 'The user has not approved the code yet.'],
  denied: [401, 'authorization_denied', 'The user refused the sign-in.'],
  expired: [400, 'invalid_request', 'This browser has no code, or it has expired. Get a new one.'],
} as const;

export async function startDevice({ parts, provider }: DropIn, ctx: Context): Promise<void> {
  // The body's `scope` is ignored: the provider's `scopes` say what is asked for.
  await readAnyFields(ctx.req, parts.limits.bodyBytes);
  const context = await parts.contexts.of(ctx.req);
  const known = parts.tickets.readDevice(ctx.req);
  await parts.rateLimit('device', ctx.req);
  const { handle, code } = await parts.deviceLogins.start(provider, context, known);
  parts.tickets.issueDevice(ctx.res, handle);
  ctx.status = 201;
  ctx.body = {
    user_code: code.userCode,
    verification_uri: code.verificationUri,
    expires_in: code.expiresIn,
    interval: code.interval,
  };
}

export async function pollDevice(dropIn: DropIn, ctx: Context): Promise<void> {
  const { deviceLogins, contexts, tickets } = dropIn.parts;
  try {
    const context = await contexts.of(ctx.req);
    const { poll, ticket } = await deviceLogins.poll(context, tickets.readDevice(ctx.req));
    if (!ticket) return unapproved(ctx, poll.status === 'approved' ? 'expired' : poll.status);
    ctx.body = await issueAndHandOut(dropIn, ctx, ticket);
    ctx.status = 201;
  } catch (thrown) {
    const error = asCloakroomError(thrown);
    if (statusOf(error) !== 503) throw thrown;
    // NPR's SDK gives up at any other answer, and the code on the screen is still good.
    unapproved(ctx, 'pending', error.message);
  }
}

function unapproved(ctx: Context, outcome: keyof typeof UNAPPROVED, reason?: string): void {
  const [status, type, message] = UNAPPROVED[outcome];
  ctx.status = status;
  ctx.body = { type, message: reason ?? message };
}
