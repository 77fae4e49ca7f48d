import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Config } from '../config/schema.js';
import { isUnder } from '../http/paths.js';
import { mountApis } from './apis.js';
import { ProxiedCall, type ProxyParts, type Upstream } from './call.js';
import { Gate } from './credential.js';
import { Pools } from './pools.js';
import { WriteBatcher } from './write-batcher.js';

/** The mounted APIs, and the connections to them. */
export class ApiProxy {
  readonly #upstreams: Upstream[];
  readonly #connections: Pools;

  constructor({ apis, limits }: Pick<Config, 'apis' | 'limits'>, parts: ProxyParts) {
    const connections = (this.#connections = new Pools(limits.apiTimeoutSeconds));
    const batcher = new WriteBatcher();
    this.#upstreams = mountApis(apis, parts.providers).map((api) => ({
      parts,
      api,
      gate: new Gate(api, parts),
      connections,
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
    return this.#connections.close();
  }
}
