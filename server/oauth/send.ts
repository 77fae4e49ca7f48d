import { CloakroomError } from '../../shared/errors.js';
import { hasCode } from '../base/errors.js';
import { toInternal, type ProviderOrigins } from '../config/internal-url.js';
import { send, type Outgoing, type Reply } from './transport.js';
import type { ProviderLimits } from './types.js';

/** Failures that another address may cure, unlike a slow answer or a bad certificate. */
const NOBODY_THERE = /ENOTFOUND|EAI_|REFUSED|UNREACH|CONNECT_TIMEOUT|ETIMEDOUT/i;

/** Calls a provider at a public address, by way of `internalUrl` where that stands for it. */
export type Send = (request: Outgoing, timeoutSeconds?: number) => Promise<Reply>;

export function createSender(origins: ProviderOrigins | undefined, limits: ProviderLimits): Send {
  return async (request, providerTimeoutSeconds = limits.providerTimeoutSeconds) => {
    const url = toInternal(origins, request.url);
    const isInside = url !== request.url;
    const headers = { ...(isInside && forwardedFor(request.url)), ...request.headers };
    try {
      return await send({ ...request, url, headers }, { ...limits, providerTimeoutSeconds });
    } catch (error) {
      if (!hasCode(error, 'provider_unavailable')) throw error;
      if (!isInside && !NOBODY_THERE.test(error.message)) throw error;
      const cure = isInside
        ? 'It was called at "internalUrl".'
        : 'If this server must use another address than browsers do, set "internalUrl".';
      throw new CloakroomError(error.code, `${error.message} ${cure}`);
    }
  };
}

/** What the provider's own reverse proxy would have told it. Many take their name from this. */
function forwardedFor(address: string): Record<string, string> {
  const { protocol, host, port } = new URL(address);
  return {
    'x-forwarded-proto': protocol.slice(0, -1),
    'x-forwarded-host': host,
    'x-forwarded-port': port || (protocol === 'https:' ? '443' : '80'),
  };
}
