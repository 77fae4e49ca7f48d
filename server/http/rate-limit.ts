import type { IncomingMessage } from 'node:http';
import { isIPv6 } from 'node:net';
import { LRUCache } from 'lru-cache';
import { CloakroomError } from '../../shared/errors.js';
import { withDeadline } from '../base/deadline.js';
import type { Store } from '../config/extensions.js';
import type { Config, RateLimits } from '../config/schema.js';
import { appId } from '../sessions/keys.js';
import type { CallerReader } from './caller.js';

const WINDOW = 60_000;
/** If the store takes longer than this, the call is counted in this process alone. */
const STORE_TIMEOUT = 250;
const MAX_COUNTERS = 100_000;

/** Counts a call by its request's address or by a session's key. Throws if it is one too many. */
export type RateLimiter = (
  limit: keyof RateLimits,
  from: IncomingMessage | string,
) => Promise<void>;

interface Counter {
  count: number;
  endsAt: number;
}

export function createRateLimiter(
  { rateLimit: limits, secrets: [secret = ''] }: Pick<Config, 'rateLimit' | 'secrets'>,
  store: Store,
  callerOf: CallerReader,
): RateLimiter {
  let app: string | undefined;
  // Unlike `max`, this takes no memory ahead of need.
  const counters = new LRUCache<string, Counter>({
    maxSize: MAX_COUNTERS,
    sizeCalculation: () => 1,
  });

  async function countCall(key: string, max: number): Promise<Counter> {
    const known = counters.get(key);
    const local =
      known && known.endsAt > Date.now() ? known : { count: 0, endsAt: Date.now() + WINDOW };
    counters.set(key, local);
    const count = ++local.count;
    // Whoever is past the limit is refused from memory, so a flood does not reach the store.
    if (count > max || !store.countCall) return { ...local };
    try {
      const shared = await withDeadline(store.countCall(key, WINDOW), STORE_TIMEOUT);
      const counter = { count: shared.count, endsAt: Date.now() + shared.ttl };
      if (counter.count > max) counters.set(key, counter);
      return counter;
    } catch {
      return { ...local, count };
    }
  }

  return async (limit, from) => {
    if (!limits) return;
    const who = typeof from === 'string' ? from : callerOf(from).address;
    app ??= appId(secret);
    const { count, endsAt } = await countCall(
      `rate:${app}:${limit}:${networkOf(who)}`,
      limits[limit],
    );
    if (count <= limits[limit]) return;
    const retryAfter = Math.max(1, Math.ceil((endsAt - Date.now()) / 1000));
    const hint = who
      ? ''
      : " No caller's address is known, so all share one count: set trustProxy.";
    const message = `Too many calls (rateLimit.${limit}). Try again in ${retryAfter} s.${hint}`;
    throw new CloakroomError('rate_limited', message, { retryAfter });
  };
}

/** One IPv6 customer has a whole /64 to pick addresses from. */
export function networkOf(address: string): string {
  if (!isIPv6(address)) return address;
  const [head = [], tail = []] = address.split('::').map((half) => (half ? half.split(':') : []));
  const zeros = Array<string>(8 - head.length - tail.length).fill('0');
  return [...head, ...zeros, ...tail]
    .slice(0, 4)
    .map((group) => parseInt(group, 16).toString(16))
    .join(':');
}
