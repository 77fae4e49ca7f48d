import type { IncomingMessage, ServerResponse } from 'node:http';
import { isUnder } from '../http/paths.js';
import type { Api } from './apis.js';
import { ProxiedCall, type CallSource, type ProxyParts, type Upstream } from './call.js';
import { Transport } from './transport.js';
import { WriteBatcher } from './write-batcher.js';

/** The mounted APIs, and the connections to them. */
export class ApiProxy {
  readonly #upstreams: Upstream[];
  readonly #transport: Transport;

  constructor(
    apis: Api[],
    timeoutSeconds: number,
    parts: ProxyParts,
    private readonly pages: CallSource,
  ) {
    const transport = (this.#transport = new Transport(timeoutSeconds));
    const batcher = new WriteBatcher();
    this.#upstreams = apis.map((api) => ({
      parts,
      api,
      transport,
      batcher,
    }));
  }

  /** What answers this path and query, if it lies under an API. */
  find(
    target: string,
    source = this.pages,
  ): ((req: IncomingMessage, res: ServerResponse) => void) | undefined {
    const upstream = this.#upstreamAt(target);
    if (!upstream) return undefined;
    const rest = target.slice(upstream.api.prefix.length);
    return (req, res) => new ProxiedCall(upstream, source, req, res).start(rest);
  }

  apiAt(target: string): Api | undefined {
    return this.#upstreamAt(target)?.api;
  }

  close(): Promise<void> {
    return this.#transport.close();
  }

  #upstreamAt(target: string): Upstream | undefined {
    for (const upstream of this.#upstreams)
      if (isUnder(target, upstream.api.prefix)) return upstream;
    return undefined;
  }
}
