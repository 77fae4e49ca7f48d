import { unescape } from 'node:querystring';
import type { Dispatcher, Pool } from 'undici';
import { onDemand } from './on-demand.js';
import { openPool } from './outbound-pool.js';

/** The timeout for connecting, and again for a proxy's answer to CONNECT. `fetch` has the same. */
export const CONNECT_SECONDS = 10;

/** A forward proxy, such as a company's only way out. */
export interface OutboundProxy {
  /** The environment variable. Messages name it rather than the URL, which may hold a password. */
  variable: string;
  /** Absent if the variable holds no address. */
  url?: URL;
}

/** Connections to any origin, by way of `proxy` if there is one. */
function openAgent(proxy: OutboundProxy | undefined, options: Pool.Options): Dispatcher {
  const { Agent, Pool, ProxyAgent } = onDemand.undici();
  if (!proxy) return new Agent({ ...options, factory: openPool });

  const { url } = proxy;
  if (!url || !['http:', 'https:', 'socks5:'].includes(url.protocol)) {
    throw Object.assign(new Error('The proxy has no usable address.'), { code: 'PROXY_ADDRESS' });
  }
  const [username, password] = [unescape(url.username), unescape(url.password)];
  // Left to undici, a name with no password would be ignored, and a lone "%" would throw.
  const token = username && `Basic ${Buffer.from(`${username}:${password}`).toString('base64')}`;
  return new ProxyAgent({
    ...options,
    ...{ username, password, token },
    factory: openPool,
    uri: `${url.protocol}//${url.host}`,
    clientFactory: (origin, settings) =>
      new Pool(origin, { ...settings, headersTimeout: CONNECT_SECONDS * 1000 }),
  });
}

/** Keeps one agent for each proxy and one for direct calls, each created at its first use. */
export class Agents {
  readonly #agents = new Map<string | undefined, Dispatcher>();

  constructor(private readonly options: Pool.Options) {}

  by(proxy: OutboundProxy | undefined): Dispatcher {
    const key = proxy && `${proxy.url}`;
    let agent = this.#agents.get(key);
    if (!agent) this.#agents.set(key, (agent = openAgent(proxy, this.options)));
    return agent;
  }

  async close(): Promise<void> {
    await Promise.all([...this.#agents.values()].map((agent) => agent.destroy()));
  }
}
