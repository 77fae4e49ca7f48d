import type { IncomingHttpHeaders, IncomingMessage } from 'node:http';
import { isIP } from 'node:net';
import { onDemand } from '../base/on-demand.js';
import type { Config } from '../config/schema.js';
import type { Caller } from '../oauth/types.js';

export type CallerReader = (req: IncomingMessage) => Caller;
type Trust = (address: string, hop: number) => boolean;

class RequestCaller implements Caller {
  constructor(
    private readonly req: IncomingMessage,
    private readonly trust: Trust,
  ) {}

  get headers(): IncomingHttpHeaders {
    return this.req.headers;
  }

  /** Worked out only when asked for, since most proxied calls have no use for it. */
  get address(): string {
    // Some balancers add the port.
    const named = this.#named()?.replace(/^\[(.*)\](?::\d+)?$|^([\d.]+):\d+$/, '$1$2');
    const address = named && isIP(named) ? named : (this.req.socket.remoteAddress ?? '');
    return address.replace(/^::ffff:(?=\d+\.)/i, '');
  }

  /** `X-Real-IP` counts only if the nearest proxy is trusted and sends no `X-Forwarded-For`. */
  #named(): string | undefined {
    const { headers, socket } = this.req;
    const real = !headers['x-forwarded-for'] && headers['x-real-ip'];
    if (real && this.trust(socket.remoteAddress ?? '', 0)) return real.toString();
    return onDemand.proxyAddr()(this.req, this.trust);
  }
}

/**
 * `X-Forwarded-For` counts only as far back as `trustProxy` vouches for the hops. With no socket and
 * no `trustProxy` the address is empty, so all callers share one count, as behind any unnamed proxy.
 */
export function callerReader(trustProxy: Config['trustProxy']): CallerReader {
  // `true` is one hop: trusting them all would let any browser name its own address.
  const trust: Trust = Array.isArray(trustProxy)
    ? trustListed(trustProxy)
    : (_address, hop) => hop < Number(trustProxy);
  return (req) => new RequestCaller(req, trust);
}

/** A Web-standard host hides the nearest hop's address, so that hop is assumed to be on the list. */
function trustListed(proxies: string[]): Trust {
  const isListed = onDemand.proxyAddr().compile(proxies);
  return (address, hop) => (!address && hop === 0 ? proxies.length > 0 : isListed(address, hop));
}
