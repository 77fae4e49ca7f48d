import { BlockList, isIP } from 'node:net';
import type { OutboundProxy } from '../base/outbound.js';
import { isThisMachine } from './fields.js';

const VARIABLES = ['https_proxy', 'HTTPS_PROXY', 'http_proxy', 'HTTP_PROXY'];

/** The first variable that names a proxy, for whatever address. */
export function outboundProxyVariable(): string | undefined {
  return VARIABLES.find((name) => process.env[name]);
}

/** The proxy that `HTTPS_PROXY`, `HTTP_PROXY` and `NO_PROXY` give for an address, if any. */
export function outboundProxyFor(address: string): OutboundProxy | undefined {
  const { env } = process;
  const target = URL.parse(address);
  const variable = VARIABLES.slice(target?.protocol === 'https:' ? 0 : 2).find((name) => env[name]);
  if (!target || !variable) return undefined;
  const exemptions = (env.no_proxy || env.NO_PROXY || '').toLowerCase().split(/[,\s]+/);
  if (exemptions.some((entry) => exempts(entry, target))) return undefined;

  const value = env[variable]?.trim() ?? '';
  const url = URL.parse(value.includes('://') ? value : `http://${value}`) ?? undefined;
  // A proxy on another machine would take "localhost" to mean itself.
  if (isThisMachine(target) && !(url && isThisMachine(url))) return undefined;
  return { variable, url };
}

/** An entry is `*`, a range like `10.0.0.0/8`, or a host (with subdomains) and an optional port. */
function exempts(entry: string, { hostname, port, protocol }: URL): boolean {
  const host = hostname.replace(/^\[|\]$/g, '');
  if (entry === '*' || entry === host) return true;
  if (entry.includes('/')) return isInRange(host, entry);
  const [, name, onlyPort] = /^\*?\.?(.+?)(?::(\d+))?$/.exec(entry) ?? [];
  if (onlyPort && onlyPort !== (port || (protocol === 'https:' ? '443' : '80'))) return false;
  return name !== undefined && `.${hostname}`.endsWith(`.${name}`);
}

function isInRange(host: string, range: string): boolean {
  const [network = '', bits = ''] = range.split('/');
  const version = isIP(network);
  const fits = /^\d+$/.test(bits) && Number(bits) <= (version === 4 ? 32 : 128);
  if (!version || isIP(host) !== version || !fits) return false;
  const family = version === 4 ? 'ipv4' : 'ipv6';
  const list = new BlockList();
  list.addSubnet(network, Number(bits), family);
  return list.check(host, family);
}
