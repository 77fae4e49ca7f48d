import { CloakroomError } from '../../shared/errors.js';
import { explainFailure } from '../base/outbound-failures.js';
import { outboundProxyFor } from '../config/outbound-proxy.js';
import type { Api } from './apis.js';
import { MAX_REPLY_HEAD_BYTES } from './pools.js';

/** The error for a call to which the API sent no reply. */
export function apiFailure(error: NodeJS.ErrnoException, api: Api, origin: string): CloakroomError {
  const subject = `The API at ${api.prefix}`;
  if (error.code === 'UND_ERR_HEADERS_TIMEOUT') {
    const message = `${subject} did not answer in time (limits.apiTimeoutSeconds).`;
    return new CloakroomError('api_timeout', message);
  }
  if (error.code === 'UND_ERR_HEADERS_OVERFLOW') {
    const message = `${subject} sent over ${MAX_REPLY_HEAD_BYTES} bytes of headers, which is the limit.`;
    return new CloakroomError('api_unavailable', message);
  }
  return new CloakroomError(
    error.code === 'UND_ERR_CONNECT_TIMEOUT' ? 'api_timeout' : 'api_unavailable',
    `${subject} could not be reached: ${explainFailure(error, outboundProxyFor(origin))}`,
  );
}

/** The size of one header line past which nginx and Apache, as installed, answer 400. */
const USUAL_LINE_BYTES = 8190;

/** A likely reason for an API's 400 or 431, which the page could never work out. */
export function oversizeWarning(api: Api, credential: Record<string, string>): string | undefined {
  const bytes = Math.max(0, ...Object.values(credential).map(({ length }) => length));
  if (bytes < USUAL_LINE_BYTES) return undefined;
  return (
    `The API at ${api.prefix} refused a call whose token takes ${bytes} bytes. If every call fails, ` +
    'raise its limit on headers (large_client_header_buffers in nginx), or put fewer groups in the token.'
  );
}
