import { CloakroomError } from '../../../shared/errors.js';
import { loginRequired } from '../../base/errors.js';
import type { Provider } from '../../oauth/types.js';
import type { Ticket } from '../../sessions/keys.js';
import type { Sessions } from '../../sessions/sessions.js';

/** Picks which of a connection's organisations its API calls act for. */
export async function chooseTenant(
  sessions: Sessions,
  ticket: Ticket,
  provider: Provider,
  tenant: string | undefined,
): Promise<void> {
  const { name } = provider;
  const before = await sessions.updateConnection(ticket, name, (connection) => {
    if (!provider.isIssuerOf(connection)) throw loginRequired();
    if (!connection.tenants?.some(({ id }) => id === tenant)) {
      const message = `"tenant" must be the id of one of the tenants connected at "${name}".`;
      throw new CloakroomError('invalid_request', message);
    }
    return { tenant };
  });
  if (!before?.connections[name]) throw loginRequired();
}
