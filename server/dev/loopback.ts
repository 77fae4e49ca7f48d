import { isWebAddress } from '../base/data.js';
import { isThisMachine } from '../config/fields.js';

/** Whether a web address, on either scheme, is on this machine. */
export function isLoopback(address: unknown): boolean {
  return isWebAddress(address) && isThisMachine(new URL(address));
}

/** Whether a bare host name or IP address is on this machine. */
export function isLoopbackHost(host: string): boolean {
  return isLoopback(`http://${host.includes(':') ? `[${host}]` : host}`);
}
