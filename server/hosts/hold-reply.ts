import type { ServerResponse } from 'node:http';
import { cutOff } from '../http/http2.js';

type Send = (...args: unknown[]) => unknown;

/**
 * Delays each `write` and `end` for as long as `wait` gives a promise. Holding `end` alone would not do,
 * since a reply of known length is complete with its last byte.
 */
export function holdReply(res: ServerResponse, wait: () => Promise<void> | undefined): void {
  let queue: Promise<void> | undefined;
  for (const name of ['write', 'end'] as const) {
    const send = (res[name] as Send).bind(res);
    (res[name] as Send) = (...args) => {
      const before = queue ?? wait();
      if (!before) return send(...args);
      const sent: Promise<void> = before
        .then(() => {
          if (queue === sent) queue = undefined;
          // The caller was told to wait for `drain`.
          if (!res.writableEnded && send(...args) === true) res.emit('drain');
        })
        .catch(() => cutOff(res));
      queue = sent;
      return name === 'end' && res;
    };
  }
}
