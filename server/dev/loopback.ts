import { isInsecure } from '../config/fields.js';

/** Whether a web address, on either scheme, is on this machine. */
export function isLoopback(address: unknown): boolean {
  const url = typeof address === 'string' ? URL.parse(address) : null;
  return url !== null && /^https?:$/.test(url.protocol) && !isInsecure(`http://${url.host}`);
}

/** Whether a bare host name or IP address is on this machine. */
export function isLoopbackHost(host: string): boolean {
  return isLoopback(`http://${host.includes(':') ? `[${host}]` : host}`);
}
