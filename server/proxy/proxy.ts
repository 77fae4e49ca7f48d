import type { IncomingMessage, ServerResponse } from 'node:http';
import { isUnder } from '../http/paths.js';
import type { Api } from './apis.js';
import { ProxiedCall, type ProxyParts, type Upstream } from './call.js';
import { Pools } from './pools.js';
import { WriteBatcher } from './write-batcher.js';

/** The mounted APIs, and the connection pools for them. */
export class ApiProxy {
  readonly #upstreams: Upstream[];
  readonly #pools: Pools;

  constructor(apis: Api[], timeoutSeconds: number, parts: ProxyParts) {
    const pools = (this.#pools = new Pools(timeoutSeconds));
    const batcher = new WriteBatcher();
    this.#upstreams = apis.map((api) => ({
      parts,
      api,
      pools,
      batcher,
    }));
  }

  /** What answers this path and query, if it lies under an API. */
  find(target: string): ((req: IncomingMessage, res: ServerResponse) => void) | undefined {
    for (const upstream of this.#upstreams) {
      const { prefix } = upstream.api;
      if (!isUnder(target, prefix)) continue;
      return (req, res) => new ProxiedCall(upstream, req, res).start(target.slice(prefix.length));
    }
    return undefined;
  }

  close(): Promise<void> {
    return this.#pools.close();
  }
}
