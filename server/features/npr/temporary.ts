import type { Context } from 'koa';
import { CloakroomError } from '../../../shared/errors.js';
import type { Grant } from '../../base/grant.js';
import { textField } from '../../http/body.js';
import { refusePrefetch } from '../../routes/login/start.js';
import { GUEST_GRANT } from './config.js';
import { admit, tokenBody, type DropIn } from './drop-in.js';

/**
 * A new temporary user's token. A link or an image can make a GET, so a listener who is signed in,
 * here or still by the PHP proxy's cookie, stays so: the token is then handed over and not kept.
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
  const isTaken =
    (await parts.access.connection(context, provider))?.identity || cookies.readRefreshToken(ctx);
  if (isTaken) {
    const guest = (): Promise<Grant> => provider.connect(fields, context.caller);
    ctx.body = tokenBody((await parts.monitor.track('login', provider.name, guest)).tokens);
  } else {
    ctx.body = await admit(dropIn, ctx, await parts.logins.connect(provider, fields, context));
  }
}
