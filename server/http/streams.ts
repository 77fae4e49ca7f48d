import type { ErrorCode } from '../../shared/errors.js';
import { hasCode } from '../base/errors.js';

const CHECK_INTERVAL = 2000;
/** Access has ended, or has gone unconfirmed for too long. */
const CLOSING_ERRORS: ErrorCode[] = [
  'login_required',
  'not_allowed',
  'user_changed',
  'provider_unavailable',
];

interface Stream {
  destroy(): unknown;
  once(event: 'close', listener: () => void): unknown;
}

/** WebSockets and event streams outlast the request that opened them. This ends them with access. */
export class Streams {
  readonly #open = new Map<Stream, () => Promise<unknown>>();
  readonly #checking = new WeakSet<Stream>();
  /** Since when each stream's checks have had no answer, for example while the store is down. */
  readonly #unansweredSince = new WeakMap<Stream, number>();
  readonly #timer = setInterval(() => this.#checkAll(), CHECK_INTERVAL).unref();

  constructor(private readonly unconfirmedSeconds: number) {}

  /** `recheck` throws as a new request would. It asks the store, since any instance may end access. */
  watch(stream: Stream, recheck: () => Promise<unknown>): void {
    this.#open.set(stream, recheck);
    stream.once('close', () => this.#open.delete(stream));
  }

  close(): void {
    clearInterval(this.#timer);
    for (const stream of this.#open.keys()) stream.destroy();
  }

  #checkAll(): void {
    for (const [stream, recheck] of this.#open) {
      const since = this.#unansweredSince.get(stream);
      if (since === undefined) this.#unansweredSince.set(stream, Date.now());
      else if (Date.now() - since > this.unconfirmedSeconds * 1000) stream.destroy();
      if (this.#checking.has(stream)) continue;
      this.#checking.add(stream);
      void recheck()
        .then(() => this.#unansweredSince.delete(stream))
        .catch((error) => CLOSING_ERRORS.some((code) => hasCode(error, code)) && stream.destroy())
        .finally(() => this.#checking.delete(stream));
    }
  }
}

export function isEventStream(contentType: unknown): boolean {
  return String(contentType).startsWith('text/event-stream');
}
