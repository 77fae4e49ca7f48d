import type { Context } from 'koa';
import { CloakroomError } from '../../../shared/errors.js';
import type { Grant } from '../../base/grant.js';
import { connectionTo } from '../../flows/context.js';
import { textField } from '../../http/body.js';
import { refusePrefetch } from '../../routes/login/start.js';
import { GUEST_GRANT } from './config.js';
import { issueAndHandOut, tokenBody, type DropIn } from './drop-in.js';

/**
 * A new temporary user's token. A link or an image can make this GET, so it must not sign anyone
 * out. If a listener has a session or the PHP proxy's cookie, the token is returned but not stored.
 */
export async function temporary(dropIn: DropIn, ctx: Context): Promise<void> {
  const { parts, provider, cookies } = dropIn;
  refusePrefetch(ctx);
  const { clientId, grants } = dropIn.client;
  if (!grants?.includes(GUEST_GRANT)) {
    const message = `If NPR permits it, add "${GUEST_GRANT}" to the grants of "${provider.name}".`;
    throw new CloakroomError('unsupported', message);
  }
  if ((textField(ctx.query, 'clientId') ?? clientId) !== clientId) {
    throw new CloakroomError('invalid_request', `"clientId" is not that of "${provider.name}".`);
  }
  const context = await parts.contexts.of(ctx.req);
  await parts.rateLimit('connect', context.caller.address);
  const fields = { grant: GUEST_GRANT };
  const connection = connectionTo(provider, await parts.access.connections(context, provider));
  if (connection?.identity || cookies.readRefreshToken(ctx)) {
    const guest = (): Promise<Grant> => provider.connect(fields, context.caller);
    ctx.body = tokenBody((await parts.monitor.track('login', provider.name, guest)).tokens);
  } else {
    ctx.body = await issueAndHandOut(
      dropIn,
      ctx,
      await parts.logins.connect(provider, fields, context),
    );
  }
}
