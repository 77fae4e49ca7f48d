import type { buildConnector, Pool } from 'undici';
import { onDemand } from './on-demand.js';

interface Parser {
  onHeadersComplete?(status: number, ...rest: unknown[]): number;
}

/** Kept-alive connections to one origin. */
export function openPool(origin: string | URL, options: Pool.Options): Pool {
  const { Pool, buildConnector } = onDemand.undici();
  const connect = typeof options.connect === 'function' ? options.connect : buildConnector({});
  const tolerant: buildConnector.connector = (target, done) =>
    connect(target, (...result) => {
      done(...result);
      if (result[1]) skipContinue(result[1]);
    });
  return new Pool(origin, { ...options, connect: tolerant });
}

/**
 * A server may send "100 Continue" unasked (RFC 9110, 15.2). undici then closes the connection, and
 * has no setting to prevent it. So its parser is given a 102 instead, which it skips. If undici's
 * internals change, this function does nothing.
 */
function skipContinue(socket: object): void {
  const key = Object.getOwnPropertySymbols(socket).find((key) => key.description === 'parser');
  const parser = key && (socket as Record<symbol, Parser | undefined>)[key];
  const complete = parser?.onHeadersComplete?.bind(parser);
  if (!parser || !complete) return;
  parser.onHeadersComplete = (status, ...rest) => complete(status === 100 ? 102 : status, ...rest);
}
