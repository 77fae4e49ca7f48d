import type { Dispatcher, Pool } from 'undici';
import { openPool } from '../base/outbound-pool.js';
import { Agents } from '../base/outbound.js';
import { outboundProxyFor } from '../config/outbound-proxy.js';

/** Large, because APIs may set many cookies. Those are dropped, and never reach the browser. */
export const MAX_REPLY_HEAD_BYTES = 128 * 1024;

/** The connection pools for every API. undici is not loaded before the first call. */
export class Pools {
  readonly #options: Pool.Options;
  readonly #mounted = new Map<string, Dispatcher>();
  readonly #kept: Agents;
  readonly #single: Agents;
  #closed = false;

  constructor(timeoutSeconds: number) {
    this.#options = {
      headersTimeout: Math.ceil(timeoutSeconds * 1000),
      // No limit on a silent body: that is what an event stream looks like.
      bodyTimeout: 0,
      maxHeaderSize: MAX_REPLY_HEAD_BYTES,
    };
    this.#kept = new Agents(this.#options);
    this.#single = new Agents({ ...this.#options, pipelining: 0 });
  }

  /** For an origin in the configuration. This is the hot path, so its pool is chosen once. */
  toMounted(origin: string): Dispatcher {
    let pool = this.#mounted.get(origin);
    if (pool) return pool;
    this.#checkOpen();
    const proxy = outboundProxyFor(origin);
    pool = proxy ? this.#kept.by(proxy) : openPool(origin, this.#options);
    this.#mounted.set(origin, pool);
    return pool;
  }

  /** For an origin that one user's grant names. The pool closes with its last socket. */
  to(origin: string): Dispatcher {
    this.#checkOpen();
    return this.#kept.by(outboundProxyFor(origin));
  }

  /** For a second try: where one kept-alive connection was dead, the others may be too. */
  freshTo(origin: string): Dispatcher {
    this.#checkOpen();
    return this.#single.by(outboundProxyFor(origin));
  }

  async close(): Promise<void> {
    this.#closed = true;
    const pools = [...this.#mounted.values()].map((pool) => pool.destroy());
    await Promise.all([...pools, this.#kept.close(), this.#single.close()]);
  }

  #checkOpen(): void {
    if (this.#closed) throw Object.assign(new Error('Closed.'), { code: 'UND_ERR_DESTROYED' });
  }
}
